"""The recorded `Random`s of a problem, with their rows paired as their indexes say."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Indices
from ..model.ordering import time_order
from ..model.recorded import Recorded
from .randoms import Random


class Records:
    """Records with the same labels are put in one order, which is that of time if they tell it.

    `together` has the `Random`s of each `prob`. There an array follows the first series.
    """

    def __init__(self, together: Sequence[Sequence[Random]], others: Sequence[Random]) -> None:
        randoms = [*(random for group in together for random in group), *others]
        given = {r.id: r._source for r in randoms if isinstance(r._source, Recorded)}
        self._orders = {key: np.arange(len(record)) for key, record in given.items()}
        self._leads: dict[int, int] = {}
        """For each record that has labels, the first with the same ones."""
        for key, record in given.items():
            for lead in set(self._leads.values()) if record._index is not None else ():
                if (places := _places(record._index, given[lead]._index)) is not None:
                    self._leads[key], self._orders[key] = lead, places[self._orders[lead]]
            if record._index is not None and key not in self._leads:
                order = time_order(record._index, record.data)
                self._leads[key], self._orders[key] = (
                    key,
                    self._orders[key] if order is None else order,
                )
        for group in together:
            series = [r.id for r in group if r.id in self._leads]
            for key in (
                r.id for r in group if series and r.id in given and r.id not in self._leads
            ):
                if len(given[key]) == len(given[series[0]]):
                    self._orders[key] = self._orders[series[0]]
        self._records = {
            key: record._take(order) if (np.diff(order := self._orders[key]) < 0).any() else record
            for key, record in given.items()
        }

    def __getitem__(self, random: Random) -> Recorded:
        return self._records[random.id]

    def of_length(self, rows: int) -> list[Recorded]:
        """All those with so many rows."""
        return [record for record in self._records.values() if len(record) == rows]

    def require_paired(self, randoms: Sequence[Random]) -> None:
        """Raise unless it is clear which rows of these records go together."""
        lengths = {r.name(): len(self[r]) for r in randoms}
        if len(set(lengths.values())) > 1:
            sizes = " and ".join(f"{name} has {count:,}" for name, count in lengths.items())
            raise ValueError(f"records in one prob are paired row by row, but {sizes} rows")
        series = [r for r in randoms if r.id in self._leads]
        for other in (r for r in series if self._leads[r.id] != self._leads[series[0].id]):
            raise ValueError(
                f"{series[0].name()} and {other.name()} are paired by their index, but "
                f"{_difference(self[series[0]]._index, self[other]._index)}. Align them first, or "
                "pair them by position with .to_numpy()"
            )
        for array in (r for r in randoms if r.id not in self._leads):
            if any((self._orders[r.id] != self._orders[array.id]).any() for r in randoms):
                raise ValueError(
                    f"{array.name()} has no index, and the series that it goes with are in "
                    "different orders, so it is not clear which rows to pair. Sort them first"
                )


def _places(index: Any, lead: Any) -> Indices | None:
    """Where each label of `lead` is in another index; None unless that has the same ones."""
    if len(index) != len(lead) or index.nlevels != lead.nlevels:
        return None
    if index.equals(lead):
        return np.arange(len(lead))
    # As plain objects, labels match across time zones and resolutions, and intervals may overlap.
    own, wanted = (labels.to_flat_index().astype(object) for labels in (index, lead))
    if not (own.is_unique and wanted.is_unique):
        return None
    places = own.get_indexer(wanted)
    return places if (places >= 0).all() else None


def _difference(first: Any, second: Any) -> str:
    theirs = set(second)
    lone = next((label for label in first if label not in theirs), None)
    if lone is None:
        return "their labels repeat"
    if first.dtype != second.dtype:
        return f"one has labels of type {first.dtype} and the other of {second.dtype}"
    return f"only the first has {lone}"

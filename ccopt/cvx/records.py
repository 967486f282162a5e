"""The recorded `Random`s of a problem, with their rows paired as their indexes say."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Indices
from ..model.recorded import Recorded, time_order
from .randoms import Random


class Records:
    """Records of one length are put in one order: by their labels, and then by time."""

    def __init__(self, randoms: Sequence[Random]) -> None:
        given = {r.id: r._source for r in randoms if isinstance(r._source, Recorded)}
        self._records, self._moved = dict[int, Recorded](), set[int]()
        for key, record in given.items():
            labelled = (o for o in given.values() if len(o) == len(record) and o._index is not None)
            lead = next(labelled, record)._index
            if (places := _places(record._index, lead)) is not None:
                record = record._take(places)
                record._index = lead  # the same labels may have another type, or time zone
                self._moved |= {key} if (np.diff(places) < 0).any() else set()
            self._records[key] = (
                record if (order := time_order(lead)) is None else record._take(order)
            )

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
        labelled = [r for r in randoms if self[r]._index is not None]
        for other in labelled[1:]:
            first, second = self[labelled[0]]._index, self[other]._index
            if not first.equals(second):
                lone = first[~first.isin(second)]
                cause = f"only the first has {lone[0]}" if len(lone) else "their labels repeat"
                raise ValueError(
                    f"{labelled[0].name()} and {other.name()} are paired by their index, but "
                    f"{cause}. Align them first, or pair them by position with .to_numpy()"
                )
        plain = [r for r in randoms if self[r]._index is None]
        for moved in (r for r in labelled if plain and r.id in self._moved):
            raise ValueError(
                f"{plain[0].name()} has no index, and {moved.name()} is in another order than the "
                "other series, so it is not clear which rows go together. Sort the series first"
            )


def _places(index: Any, lead: Any) -> Indices | None:
    """Where each label of `lead` is in another index, if that has the same ones, each once."""
    if index is None or index.equals(lead) or not (index.is_unique and lead.is_unique):
        return None
    places = index.get_indexer(lead)
    return places if (places >= 0).all() else None

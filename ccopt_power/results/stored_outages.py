"""The outages of an earlier dispatch, and the choices that went with them."""

from typing import Any

from ..grid.outages import Outage
from .dispatch import Dispatch


def listed_outages(dispatch: Dispatch) -> tuple[Outage, ...]:
    """Every outage in its table, whatever the status."""
    if not dispatch.outages:
        return ()
    columns = (dispatch.outages[name] for name in ("name", "branches", "generators", "status"))
    return tuple(
        Outage(name, _rows(branches), _rows(generators))
        for name, branches, generators, _ in zip(*columns, strict=True)
    )


def stored_choices(dispatch: Dispatch) -> tuple[Any, Any]:
    """Its settings `emergency_rating` and `pickup`."""
    data = {note.topic: note.data for note in dispatch.modelled if dispatch.outages}
    return data.get("emergency_rating", {}).get("choice"), data.get("pickup", {}).get("weights")


def _rows(cell: str | None) -> tuple[int, ...]:
    return tuple(int(number) - 1 for number in (cell or "").split())

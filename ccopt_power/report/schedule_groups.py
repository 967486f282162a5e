"""A schedule's units in a few groups, so that a stack of thousands stays readable."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array, Indices
from ..results.schedule import Schedule
from ..results.schedule_tables import series
from .drawing import shorten

_MOST_GROUPS = 12  # more colours cannot be told apart
_REST = "#c4cbd3"  # the group of all the smaller ones
_COLOURS = (
    *("#2b7bba", "#e69f00", "#009e73", "#b5543c", "#56b4e9", "#6b5b4e"),
    *("#d9c53f", "#cc79a7", "#1b4f72", "#8fbf5a", "#f2a488", "#4d8f8b"),
)
# The colours that readers expect, for a carrier with this word in its name.
_USUAL = {
    "offshore": "#1b4f72",
    "offwind": "#1b4f72",
    "wind": "#56b4e9",
    "solar": "#f5d547",
    "lignite": "#8c6d4f",
    "brown": "#8c6d4f",
    "coal": "#55595e",
    "nuclear": "#cc79a7",
    "gas": "#e69f00",
    "hydro": "#2b7bba",
    "river": "#4d8f8b",
    "bio": "#009e73",
}


class Group(NamedTuple):
    """Units that are drawn as one."""

    label: str
    colour: str
    rows: Indices


def outputs(plan: Schedule) -> Array:
    """MW at zero error, of the generators and then the plants: (periods, units)."""
    return np.hstack([series(plan, table, "p_mw") for table in ("generators", "plants")])


def unit_names(plan: Schedule) -> list[str]:
    """Each generator's name, or its number."""
    table = plan.periods[0].generators
    return table.get("name") or [f"generator {row + 1}" for row in range(len(table["p_mw"]))]


def unit_groups(plan: Schedule) -> list[Group]:
    """By carrier, or without any by unit, with the steadiest first."""
    names, plants = unit_names(plan), plan.periods[0].plants
    known = any(plan.carriers) and len(plan.carriers) == len(names)
    labels = [carrier or "no carrier" for carrier in plan.carriers] if known else list(names)
    for name, number in zip(plants.get("name", []), plants.get("generator", []), strict=True):
        # Among many units, each plant alone would vanish into the rest.
        own = name if len(set(labels[: len(names)])) < _MOST_GROUPS else "forecast plants"
        labels.append(labels[number - 1] if known and number else own)
    output = np.abs(np.nan_to_num(outputs(plan)))
    # A unit counts by its share of the energy and by its share of the reserve.
    reserve = sum(
        np.nan_to_num(series(plan, "generators", f"reserve_{way}_mw")).sum(axis=0)
        for way in ("up", "down")
    )
    size = output.sum(axis=0) / max(output.sum(), 1e-9)
    size[: len(names)] += reserve / max(np.sum(reserve), 1e-9)

    def variation(group: Group) -> float:
        total = output[:, group.rows].sum(axis=1)
        return np.inf if group.colour == _REST else total.std() / max(total.mean(), 1e-9)

    return sorted(group_units(labels, size, usual=known), key=variation)


def group_units(labels: Sequence[str], size: Array, *, usual: bool = False) -> list[Group]:
    """A group for each label that has any size, the largest first. The smallest share one."""
    distinct, member = np.unique(np.array(labels, dtype=str), return_inverse=True)
    totals = np.bincount(member, size)
    order = [k for k in np.argsort(-totals, kind="stable") if totals[k] > 1e-6 * totals.sum()]
    own = order if len(order) <= _MOST_GROUPS else order[: _MOST_GROUPS - 1]
    colours: dict[int, str] = {}
    for k in own if usual else ():
        colour = next((c for word, c in _USUAL.items() if word in distinct[k].lower()), None)
        if colour is not None and colour not in colours.values():
            colours[k] = colour
    spare = iter([colour for colour in _COLOURS if colour not in colours.values()])
    groups = [
        Group(shorten(distinct[k], 22), colours.get(k) or next(spare), np.flatnonzero(member == k))
        for k in own
    ]
    if rest := order[len(own) :]:
        groups.append(Group(f"{len(rest):,} others", _REST, np.flatnonzero(np.isin(member, rest))))
    return groups

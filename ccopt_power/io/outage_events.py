"""From the entries of a list to outages, each with a name that says what is lost."""

from collections import Counter
from collections.abc import Sequence

from .. import columns as col
from ..grid.outages import Outage
from .equipment import KINDS, Element, Entry, Equipment, whole

_Lost = Counter[tuple[str, int]]  # how many circuits are lost, by kind and row
_MOST_NAMED = 3  # the name of a larger event counts the rest


def named_outages(entries: Sequence[Entry], equipment: Equipment) -> tuple[Outage, ...]:
    """One outage for each label, and one for each distinct entry without a label."""
    events: dict[object, Entry] = {}
    for label, elements in entries:
        label = " ".join(label.split()) if whole(label) is None else str(whole(label))
        # A branch's circuits are equal, so it matters only how many of them are lost.
        key = label.casefold() or tuple(_count(elements).items())
        if label or key not in events:
            events.setdefault(key, (label, []))[1].extend(elements)
    outages = []
    for label, elements in events.values():
        lost = _count(elements)
        branches, units = (tuple(row for k, row in lost.elements() if k == kind) for kind in KINDS)
        outages.append(Outage(_event_name(label, lost, equipment), branches, units))
    return tuple(outages)


def _count(elements: Sequence[Element]) -> _Lost:
    return Counter((element.kind, element.row) for element in sorted(set(elements)))


def _event_name(label: str, lost: _Lost, equipment: Equipment) -> str:
    if label and whole(label) is None:
        return label
    parts = _parts(lost, equipment)
    if len(parts) > 1:
        names = [_with_notes(*part) for part in parts[:_MOST_NAMED]]
        names += [f"{len(parts) - _MOST_NAMED} more"] * (len(parts) > _MOST_NAMED)
        listed = f"{', '.join(names[:-1])} and {names[-1]}"
        return f"event {label} ({listed})" if label else listed
    (name, notes), case = parts[0], equipment.case
    if len(lost) == 1 and not equipment.by_name:
        ((kind, row),) = lost
        if kind == "branch":
            start, end = case.branch[row, [col.F_BUS, col.T_BUS]]
            notes.insert(0, f"bus {start:.0f} to {end:.0f}")
        else:
            notes.insert(0, f"bus {case.gen[row, col.GEN_BUS]:.0f}")
    return _with_notes(name, notes + [f"event {label}"] * bool(label))


def _parts(lost: _Lost, equipment: Equipment) -> list[tuple[str, list[str]]]:
    """The name of each piece of equipment, and notes on it. A group that is lost whole is one."""
    case = equipment.case
    parts: dict[str, list[str]] = {}
    for (kind, row), count in lost.items():
        group = equipment.group_of.get(row) if kind == "branch" else None
        if group and all(("branch", other) in lost for other in case.branch_groups[group]):
            parts[group] = []
            continue
        circuits = case.circuits.get(row) if kind == "branch" else None
        parts[equipment.name(kind, row)] = [_in_words(count, circuits)] if circuits else []
    return list(parts.items())


def _in_words(lost: int, circuits: float) -> str:
    if lost >= circuits:
        return f"all {circuits:g} circuits"
    return f"{'one circuit' if lost == 1 else f'{lost} circuits'} of {circuits:g}"


def _with_notes(name: str, notes: list[str]) -> str:
    return name + f" ({', '.join(notes)})" * bool(notes)

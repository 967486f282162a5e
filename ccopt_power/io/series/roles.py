"""What the user says that a table's columns are, and the flags that say it."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...exceptions import InputError
from ..sites import name_key
from ..tables.cells import cell_text
from ..tables.table import Table, list_headings
from .headings import is_share, kind_of, site_name

_ROLES = ("start", "end", "name", "value")


@dataclass(frozen=True)
class Roles:
    """The headings of each role. They apply to each of the tables that has them."""

    kind: str
    """The tables' kind: "forecast", "actual" or "profile"."""
    headings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    shared_end: bool = False
    """Whether several tables have the heading of `end`, which may be meant for only one."""

    @classmethod
    def of(cls, kind: str, given: Any) -> "Roles":
        """From a dictionary of a heading, or a list of them, for each role."""
        flag = cls(kind).flag
        if not isinstance(given, Mapping | None):
            raise InputError(f"{kind}_columns must be a dictionary such as {{'end': 'time'}}")
        headings: dict[str, tuple[str, ...]] = {}
        taken: dict[str, str] = {}
        for role, named in (given or {}).items():
            if role not in _ROLES:
                raise InputError(
                    f"{flag}: the role must be start, end, name or value, not {role!r}"
                )
            listed = named if isinstance(named, list | tuple) else [named]
            headings[role] = tuple(dict.fromkeys(map(cell_text, listed)))
            for heading in headings[role]:
                if (other := taken.setdefault(name_key(heading), role)) != role:
                    raise InputError(
                        f"{flag}: {heading!r} cannot be both the {other} and the {role}"
                    )
        return cls(kind, headings)

    @property
    def flag(self) -> str:
        """The command's flag for these roles."""
        return f"--{self.kind}-columns"

    def find(self, role: str, header: Sequence[str]) -> list[int]:
        """The positions of a role's columns in a header, whatever their letter case."""
        keys = [name_key(heading) for heading in self.headings.get(role, ())]
        return [at for key in keys for at, heading in enumerate(header) if name_key(heading) == key]

    def count(self, header: Sequence[str]) -> int:
        """How many of a row's cells are headings that the user named."""
        return sum(len(self.find(role, header)) for role in self.headings)

    def check_found(self, tables: Sequence[Table]) -> None:
        """Refuse a heading that none of the tables has."""
        known = {name_key(heading) for table in tables for heading in table.header}
        for role, headings in self.headings.items():
            for heading in (each for each in headings if name_key(each) not in known):
                have = "; ".join(f"{t.file} has {list_headings(t.header)}" for t in tables)
                raise InputError(
                    f"{self.say(**{role: heading})}: no column has this heading; {have}"
                )

    def exclude(self, headings: Sequence[str]) -> list[bool]:
        """Which headings are not of this table's kind, such as "North actual" among forecasts.

        So is "North" beside "North forecast", and "North (%)" beside "North".
        """
        own, other = ("actual", "forecast") if self.kind == "actual" else ("forecast", "actual")
        kinds, names = list(map(kind_of, headings)), [name_key(site_name(h)) for h in headings]
        ranks = [(not is_share(h), kind == own) for h, kind in zip(headings, kinds, strict=True)]
        rows = list(zip(names, ranks, kinds, strict=True))
        best = dict(sorted((name, rank) for name, rank, kind in rows if kind != other))
        return [kind == other or rank < best[name] for name, rank, kind in rows]

    def say(self, **headings: str) -> str:
        """The flags that give headings these roles, as they are typed."""
        pairs = (shlex.quote(f"{role}={heading}") for role, heading in headings.items())
        return " ".join(f"{self.flag} {pair}" for pair in pairs)

    def which_end(self, heading: str) -> str:
        """The request to say which end of their periods a column's times are."""
        return (
            f"give {self.say(end=heading)} if they are the ends of periods, or "
            f"{self.say(start=heading)} if they are the starts"
        )

"""The headings of a table that lists equipment, one piece in each row."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass

from .decimals import looks_numeric
from .table import Table, words

TOTALS = ("total", "sum")
"""The names of a row that a spreadsheet adds below the list."""


@dataclass(frozen=True)
class Headings:
    """The columns that such a table may have. One of them is "name"."""

    spellings: Mapping[str, tuple[str, ...]]
    """Each column's heading in the manual, and the words of its spellings without their unit."""
    required: tuple[str, ...]
    unit: re.Pattern[str]
    """Finds the unit at the end of a heading."""

    @property
    def _expected(self) -> str:
        return f"expected {','.join(self.required if self.required[1:] else self.spellings)}"

    def _role(self, heading: str) -> str | None:
        plain = " ".join(words(self.unit.sub("", heading)))
        return next((role for role, known in self.spellings.items() if plain in known), None)

    def find_header(self, rows: list[list[str]]) -> int:
        """As `read_table` needs it: the first row with two of the headings, or else the fewest."""
        counts = [len(set(map(self._role, cells)) - {None}) for cells in rows]
        for wanted in (2, len(self.required)):
            if found := [index for index, count in enumerate(counts) if count >= wanted]:
                return found[0]
        raise ValueError(f"found no header; {self._expected}")

    def positions(self, table: Table) -> dict[str, int]:
        """The column of each role. Any other that holds numbers is refused: it may be misspelt."""
        positions: dict[str, int] = {}
        for position, (heading, cells) in enumerate(zip(table.header, table.cells, strict=True)):
            if role := self._role(heading):
                if (first := positions.setdefault(role, position)) != position:
                    table.fail(
                        None, f"both {table.header[first]!r} and {heading!r} give the {role}"
                    )
            elif any(looks_numeric(cell.rstrip("% ")) for cell in cells) and not is_index(heading):
                close = difflib.get_close_matches(heading.lower(), self.spellings, 2)
                hint = f"did you mean {' or '.join(close)}?" * bool(close)
                hint = hint or f"use {', '.join(self.spellings)}"
                table.fail(None, f"cannot tell what {heading!r} holds; {hint}")
        if is_index(table.header[0]) and table.noun == "row":  # the labels of a data frame
            positions.setdefault("name", 0)
        for role in self.required:
            if role not in positions:
                table.fail(None, f"there is no column {role!r}; {self._expected}")
        return positions


def is_index(heading: str) -> bool:
    """Whether this is what a data frame's index is headed by, if it has no name."""
    return heading.lower() in ("", "index", "unnamed: 0")

"""The cells of a column. Numbers stay numbers, and each distinct text is kept once.

A rule about text therefore runs once for each distinct text, however long the column is.
"""

import datetime
import decimal
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._types import Array, Indices, Mask
from ..files import plain_text

_NINES = str.maketrans("012345678", "9" * 9)
_LIKE_THOUSANDS = re.compile(r"-?[0-9]{1,3}\.[0-9]{3}")


@dataclass(frozen=True, eq=False)
class Texts:
    """A text for each row."""

    codes: Indices
    """Each row's position in `distinct`."""
    distinct: list[str]

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Texts":
        """From a text for each row."""
        import pandas as pd

        codes, distinct = pd.factorize(np.array(texts, dtype=object))
        return cls(codes, distinct.tolist())

    @classmethod
    def repeat(cls, text: str, rows: int) -> "Texts":
        """The same text in every row."""
        return cls(np.broadcast_to(np.intp(0), rows), [text])

    def __getitem__(self, row: int) -> str:
        return self.distinct[self.codes[row]]

    def tolist(self) -> list[str]:
        """The text of each row."""
        return [self.distinct[code] for code in self.codes.tolist()]

    def rename(self, texts: Sequence[str]) -> "Texts":
        """Replace each distinct text. Several may become one."""
        if texts == self.distinct:
            return self
        renamed = Texts.of(texts)
        return Texts(renamed.codes[self.codes], renamed.distinct)

    def take(self, rows: Indices) -> "Texts":
        """Some of the rows."""
        if len(self.distinct) == 1:
            return Texts.repeat(self.distinct[0], len(rows))
        codes = self.codes[rows]
        kept = np.bincount(codes, minlength=len(self.distinct)) > 0
        distinct = [self.distinct[code] for code in np.flatnonzero(kept).tolist()]
        return Texts(codes if kept.all() else (np.cumsum(kept) - 1)[codes], distinct)

    def first_row(self, codes: Any) -> int:
        """The first row that has one of these distinct texts."""
        return int(np.isin(self.codes, codes).argmax())

    @cached_property
    def shapes(self) -> "Texts":
        """Each distinct text with 9 for every digit. A year of times has only a few shapes."""
        shapes = "\0".join(self.distinct).translate(_NINES).split("\0")
        return Texts.of(
            shapes
            if len(shapes) == len(self.distinct)
            else [t.translate(_NINES) for t in self.distinct]
        )

    def fit(self, pattern: re.Pattern[str]) -> Mask:
        """Which distinct texts match a pattern that does not tell one digit from another."""
        fits = [pattern.fullmatch(shape) is not None for shape in self.shapes.distinct]
        return np.array(fits, dtype=bool)[self.shapes.codes]

    def rows_like(self, pattern: re.Pattern[str]) -> Indices:
        """The rows that match such a pattern."""
        fits = self.fit(pattern)
        return np.flatnonzero(fits[self.codes] if fits.any() else ())


@dataclass(frozen=True, eq=False)
class Column:
    """The cells of one column."""

    numbers: Array | None
    """NaN where a cell is text or empty; None if all are."""
    words: Texts
    """Empty where a cell is a number."""

    @classmethod
    def of(cls, values: Any) -> "Column":
        """From a pandas series, or any sequence of numbers, times and texts."""
        import pandas as pd

        series = values if isinstance(values, pd.Series) else pd.Series(list(values), dtype=object)
        if series.dtype.kind in "iuf":
            stored = series.to_numpy() if series.dtype == float else series.astype(float).to_numpy()
            return cls(stored, Texts.repeat("", len(stored)))
        numbers = None
        if series.dtype == object and pd.api.types.infer_dtype(series) != "string":
            cells, kinds = series.to_numpy(copy=True), series.map(type)
            numeric = kinds.isin([kind for kind in kinds.unique() if _is_number(kind)]).to_numpy()
            numbers = np.where(numeric, cells, np.nan).astype(float) if numeric.any() else None
            others = ~numeric & ~kinds.isin([str]).to_numpy()
            cells[numeric], cells[others] = "", [cell_text(cell) for cell in cells[others]]
            series = cells
        codes, distinct = pd.factorize(series)
        texts = distinct.tolist()
        if codes.min(initial=0) < 0:
            codes, texts = np.where(codes < 0, len(texts), codes), [*texts, None]
        written = Texts(codes, texts)
        # Times are many and mostly plain already, which their few shapes show.
        if set(map(type, texts)) == {str} and all(
            cell_text(s) == s for s in written.shapes.distinct
        ):
            return cls(numbers, written)
        return cls(numbers, written.rename([cell_text(text) for text in texts]))

    def take(self, rows: Indices) -> "Column":
        """Some of the rows."""
        return Column(None if self.numbers is None else self.numbers[rows], self.words.take(rows))

    @cached_property
    def texts(self) -> Texts:
        """Every cell as text."""
        if self.numbers is None:
            return self.words
        values, codes = np.unique(self.numbers, return_inverse=True)
        codes = np.where(np.isnan(self.numbers), len(values) + self.words.codes, codes)
        every = Texts(codes, [*map(cell_text, values.tolist()), *self.words.distinct])
        return every.rename(tuple(every.distinct)).take(np.arange(len(codes)))

    def cell(self, row: int) -> str:
        """One cell as text."""
        return self.words[row] or ("" if self.numbers is None else cell_text(self.numbers[row]))

    def holds(self, pattern: re.Pattern[str], rows: Any = slice(None)) -> Mask:
        """Which of the rows have a number, or a text that matches the pattern."""
        matches = self.words.fit(pattern)[self.words.codes[rows]]
        return matches if self.numbers is None else matches | ~np.isnan(self.numbers[rows])


def _is_number(kind: type) -> bool:
    return issubclass(kind, numbers.Real | decimal.Decimal) and kind is not bool


def cell_text(value: Any) -> str:
    """One line of text: ISO for dates and times, every digit of a number, blank for a gap."""
    if isinstance(value, str):
        return " ".join(plain_text(value).split())
    if isinstance(value, float | decimal.Decimal):
        text = "" if value != value else repr(float(value)).removesuffix(".0")
        return text + "0" * bool(_LIKE_THOUSANDS.fullmatch(text))  # no locale misreads 1.2340
    if value is None or (text := str(value)) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, datetime.datetime) and value.microsecond:
        # A spreadsheet's times drift when a column is filled by adding 1/24 of a day.
        value = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="auto" if value.second or value.microsecond else "minutes")
    if isinstance(value, datetime.timedelta) and value.days >= 0:  # such as the hour 24:00
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
    return cell_text(value.decode(errors="replace") if isinstance(value, bytes) else text)

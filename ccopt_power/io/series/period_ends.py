"""Signs within one table that its times are not the end of their periods that they seem to be."""

from collections.abc import Iterator

from ..._types import Indices
from ...exceptions import InputError
from ..tables.table import Table
from .dates import DAY, HOUR, read_clocks
from .numbered import Written, whole_numbers
from .time_columns import TimeColumn, heading_role

_MOST_ROWS = 0.9  # numbers and times differ in the rest, on days when the clocks change


def find_doubt(
    table: Table, columns: list[TimeColumn], written: Written, clocks: list[Indices], step: int
) -> str | None:
    """The reason to doubt how the times were read, if there is one.

    Args:
        table: The table.
        columns: Its columns about time.
        written: Its times as they are written.
        clocks: The start of each row as read: by the table's clock, then by the user's if the table
            states another.
        step: The length of a period.
    """
    if written.column.stated or written.lengths is not None or step >= DAY:
        return None
    heading, marked = table.header[written.column.position], any(written.stamps.zones.distinct)
    unsaid = written.ending is None
    # Beside times in UTC, numbers may follow a clock that is some unknown whole hours away.
    cycle = HOUR if marked and len(clocks) == 1 and step < HOUR else DAY
    if not written.numbered and (unsaid or not marked):
        for column, begins, length in _numbered_periods(table, columns, written, step):
            for starts in clocks:
                fits = [
                    ((starts + shift - begins) % cycle < length).mean()
                    for shift in (0, step if written.ending else -step)
                ]
                if fits[1] > max(fits[0], _MOST_ROWS):
                    other = table.header[column.position]
                    return f"the times under {heading!r} are one period off those of {other!r}"
    for starts in clocks if unsaid else ():
        ends = starts.min() % DAY, starts.max() % DAY
        if ends == (0, DAY - step):
            break
        if ends == (step, 0):
            return f"the times under {heading!r} run from one period after midnight to midnight"
    return None


def _numbered_periods(
    table: Table, columns: list[TimeColumn], written: Written, step: int
) -> Iterator[tuple[TimeColumn, Indices, int]]:
    """Each column that numbers periods or hours: when they begin in the day, and their length."""
    for column in columns:
        if column.position == written.column.position:
            continue
        try:
            if column.role == "clock" and column.end is not None:  # such as an hour ending at 6:00
                cells = table.columns[column.position].texts
                length = HOUR if heading_role(table.header[column.position]) == "hour" else step
                yield column, read_clocks(table, cells, cells).seconds - length * column.end, length
            elif column.role == "period":
                numbers = whole_numbers(table, column)
                yield column, (numbers - (numbers.min() > 0)) * step, step
            elif column.role == "hour" and step <= HOUR:
                numbers = whole_numbers(table, column)
                ending = numbers.max() >= 24 if column.end is None else column.end
                yield column, (numbers - ending) * HOUR, HOUR
        except InputError:  # the column is not needed, so it may hold anything
            continue

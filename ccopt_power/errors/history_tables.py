"""The tables of a history. Which of their columns count may depend on the case."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..grid.case import Case
from ..io.demo_history import is_demo
from ..io.reading import Reading, as_list
from ..notes import Note
from .align import align
from .pairing import Choice, choose_actuals, choose_forecasts, column_key
from .pairing_checks import check_listed, check_pairs, check_spelling, left_out_notes
from .sites import names_in
from .timetable import Timetable

Aligned = tuple[Timetable, tuple[dict[str, Any], ...]]
"""The record, and for each table how many of its rows were used and dropped."""

_MADE_UP = Note(topic="made_up", text="the demo history is made up, not measured")


class HistoryTables:
    """Takes the arguments of `History`. `first` is what they give before a case is known."""

    def __init__(
        self,
        forecasts: Any,
        actuals: Any,
        forecast_columns: Any,
        actual_columns: Any,
        reading: Reading,
    ) -> None:
        self._made_up = any(map(is_demo, as_list(forecasts) + as_list(actuals)))
        if self._made_up and reading.sites is None:
            reading = replace(reading, sites=Reading.of(sites="demo").sites)
        self._reading = reading
        self._forecasts = reading.open(forecasts, "forecast", forecast_columns)
        self._actuals = reading.open(actuals, "actual", actual_columns)
        self._chosen = self._choose(lambda name: False)
        if not any(self._chosen[1]):  # the columns that have actuals may be named after generators
            entries = [e for layout in self._actuals for e in layout.entries if not e.spare]
            measured = {column_key(entry.name) for entry in entries}
            self._chosen = self._choose(lambda name: column_key(name) in measured)
        self.first = self._align(self._chosen)

    @property
    def undecided(self) -> bool:
        """Whether `first` leaves out a forecast that a case may have a place for."""
        pairs = zip(self._forecasts, self._chosen[0], strict=True)
        return any(
            not (e in some or e.other_kind) for layout, some in pairs for e in layout.entries
        )

    def on(self, case: Case) -> Aligned:
        """The history with every column that the sites or this case know."""
        chosen = self._choose(names_in(case))
        check_spelling(case, self._forecasts, chosen[0], self._reading.sites)
        check_listed(self._forecasts, self._actuals, chosen[0], self._reading.sites)
        return self.first if chosen == self._chosen else self._align(chosen)

    def _choose(self, knows: Callable[[str], object]) -> tuple[Choice, Choice]:
        chosen = choose_forecasts(self._forecasts, self._reading.sites, knows)
        return chosen, choose_actuals(self._actuals, self._forecasts, chosen, self._reading.sites)

    def _align(self, chosen: tuple[Choice, Choice]) -> Aligned:
        reading, layouts = self._reading, (self._forecasts, self._actuals)
        check_pairs(*layouts, chosen, reading.sites)
        forecasts, actuals = (
            [reading.read(layout, some) for layout, some in zip(*pair, strict=True) if some]
            for pair in zip(layouts, chosen, strict=True)
        )
        record, rows = align(forecasts, actuals, reading.timezone)
        for layout, some in zip(self._actuals, chosen[1], strict=True):
            if not some:
                dropped = {"without a forecast": len(layout.table)}
                rows += (
                    {"file": layout.table.file, "role": "actuals", "used": 0, "dropped": dropped},
                )
        notes = (_MADE_UP,) * self._made_up + record.notes + left_out_notes(*layouts, chosen)
        return Timetable(replace(record, notes=notes), forecasts, reading.sites, "forecast"), rows

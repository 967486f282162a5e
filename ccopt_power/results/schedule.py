"""What `schedule` returns."""

from dataclasses import dataclass

from ..choices import SCHEDULE_TABLES, require_choice
from ..records import Table
from .schedule_record import ScheduleRecord
from .schedule_summary import summarise_schedule
from .schedule_tables import period_table, stack_periods


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Schedule(ScheduleRecord):
    """A dispatch for each period, and the totals. It prints as a summary.

    The target holds for each period on its own, not for the horizon as a whole. Check `success`
    first: without it the figures describe the best attempt, or are None.

    Attributes:
        case: The name of the case or network.
        method: The method that found it.
        uncertainty: The forecast errors in words, or None if there were none.
        alpha: The allowed probability that a period exceeds any limit.
        seed: The seed of the scenarios.
        status: "solved", "infeasible" (proved), or "not_found".
        message: The reason for the status, in words. A failure names the period and the limit.
        times: A label for each period.
        weights: The hours for which each period's cost counts.
        periods: The dispatches, with costs per hour that include storage's; or empty.
        expected_cost: The mean cost of the whole horizon under the errors.
        nominal_cost: That of the cheapest schedule that ignores the errors, whichever units
            run in it.
        standby_cost: With commitment, the part of the expected cost that the units which can be
            switched would have at no output, while they run.
        start_cost: With commitment, the part that pays for starts and stops. No period's cost
            includes it.
        mip_gap: If a commitment was chosen, the share of the cost by which it may be above the best
            of the MIP.
        sums: The limits on sums over the horizon, by column: name, value, lower, upper and price.
        adequacy: Each period's load, the least and most generation, and the most discharge, in MW,
            by column. It is there even when no schedule was found.
        carriers: Each generator's carrier or fuel, if the case names them.
        modelled: What the verdict rests on, besides each period's own notes.
        seconds: The time from opening the case to the end of validation.
        phases: Those seconds, by phase.
    """

    def table(self, name: str = "periods") -> Table:
        """Columns by name, for `write_table` or `pandas.DataFrame`.

        Args:
            name: "periods", for one row of totals for each period; "sums"; or a table of
                `Dispatch`, such as "generators" or "storage", with every period's rows after a
                column `time`. A table that the periods lack is empty.
        """
        require_choice("table", name, SCHEDULE_TABLES)
        if name == "sums":
            return {column: list(values) for column, values in self.sums.items()}
        return period_table(self) if name == "periods" else stack_periods(self, name)

    def __repr__(self) -> str:
        return summarise_schedule(self)

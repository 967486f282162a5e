"""A backtest in words and tables, for the terminal and the report."""

from collections import Counter
from typing import NamedTuple

from ..notes import format_target
from ..results.text import wrap
from ..results.text_table import align
from .evidence import BacktestRecord, Score

_LISTED_LIMITS = 3  # for each method; a few limits cause most failures
_HELD = ("held", "95% interval")
_COSTS = ("real cost/h", "curtailed MW")


class TitledTable(NamedTuple):
    """A titled table, whose first `left` columns are text."""

    title: str
    rows: list[list[str]]
    left: int = 1


def summarise_backtest(backtest: BacktestRecord) -> str:
    """The whole summary."""
    tables = [
        f"{part.title}\n{align(part.rows, part.left)}" for part in tabulate_backtest(backtest)
    ]
    notes = [wrap(note, "  ") for note in list_backtest_notes(backtest)]
    return "\n\n".join([wrap(backtest_title(backtest)), *tables, "\n".join(notes)])


def backtest_title(backtest: BacktestRecord) -> str:
    """What was tried, and whether all of it was."""
    span = f", {backtest.rows[0].time} to {backtest.rows[-1].time}" if backtest.rows else ""
    text = f"Backtest of {backtest.case} on {backtest.periods:,} periods{span}. "
    text += f"The target is that {format_target(backtest.alpha)} hold."
    if not backtest.finished:
        planned = backtest.periods * len(backtest.methods)
        text += f" Unfinished: {len(backtest.rows):,} of {planned:,} solves."
    return text


def tabulate_backtest(backtest: BacktestRecord) -> list[TitledTable]:
    """Each method overall, on the periods that all solved, by forecast, and by limit."""
    scores = {method: backtest.score(method) for method in backtest.methods}
    overall = [["method", "solved", *_HELD, "held of all", *_COSTS, "s/period"]]
    for method, s in scores.items():
        figures = [
            *_format_held(s),
            _format(s.held_of_all, ".1%"),
            *_format_costs(s),
            _format(s.seconds, ".2f"),
        ]
        overall.append([method, _format_solved(s), *figures])
    parts = [TitledTable("Overall", overall)]

    shared = {method: backtest.score(method, common=True) for method in backtest.methods}
    count = shared[backtest.methods[0]].periods
    if count and any(score.solved > count for score in scores.values()):
        rows = [[method, *_format_held(s), *_format_costs(s)] for method, s in shared.items()]
        title = f"On the {count:,} periods that every method solved"
        parts.append(TitledTable(title, [["method", *_HELD, *_COSTS], *rows]))

    rows = [["method", "forecast MW", "periods", "solved", *_HELD, *_COSTS]]
    for method in backtest.methods:
        for quarter, name in enumerate(quarter_names(backtest), 1):
            s = backtest.score(method, quarter=quarter)
            rows.append(
                [
                    method,
                    name,
                    f"{s.periods:,}",
                    _format_solved(s),
                    *_format_held(s),
                    *_format_costs(s),
                ]
            )
    parts.append(TitledTable("By quarter of the forecast's range", rows, 2))

    rows = [["method", "largest excess at", "periods", "mean MW", "most MW"]]
    for method, s in scores.items():
        failed = [row for row in backtest.rows if row.method == method and row.held is False]
        groups = {"any limit": failed} if s.exceeded else {}
        for limit, _ in Counter(row.limit for row in failed).most_common(_LISTED_LIMITS):
            groups[str(limit)] = [row for row in failed if row.limit == limit]
        for name, group in groups.items():
            sizes = [row.excess_mw or 0.0 for row in group]
            figures = [f"{len(sizes):,}", f"{sum(sizes) / len(sizes):,.1f}", f"{max(sizes):,.1f}"]
            rows.append([method, name, *figures])
    return [*parts, TitledTable("Limits exceeded", rows, 2)] if rows[1:] else parts


def quarter_names(backtest: BacktestRecord) -> list[str]:
    """Each quarter's range in MW."""
    edges = backtest.quarters
    digits = 0 if edges[-1] - edges[0] >= 20 else 2
    return [f"{edges[k]:,.{digits}f} to {edges[k + 1]:,.{digits}f}" for k in range(4)]


def list_backtest_notes(backtest: BacktestRecord) -> list[str]:
    """How to read the tables, which periods they leave out, and what the data were."""
    notes = [
        '"held", cost and curtailment are of the solved periods; "held of all" counts the unsolved '
        "as failures. Intervals allow for dependence within a day.",
        "Each period stands alone in the DC model, with the case's commitment and no ramp limits.",
    ]
    for method in backtest.methods:
        rows = [row for row in backtest.rows if row.method == method]
        for status, count in Counter(row.status for row in rows if row.held is None).items():
            row = next(row for row in rows if row.status == status)
            words = f"{method}: {status} in {count:,} of the periods"
            notes.append(f"{words}, first at {row.time}: {row.message}")
        if late := sum(row.stop_reason == "time_limit" for row in rows):
            notes.append(f"{method}: the time limit ended the search in {late:,} of the periods.")
        if aside := [row.set_aside for row in rows if row.set_aside]:
            notes.append(
                f"{method}: up to {max(aside):,} outages were set aside in {len(aside):,} of the "
                'periods, and "held" says nothing of them.'
            )
    return [*notes, f"History: {backtest.history}", *(note.text for note in backtest.notes)]


def _format(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _format_solved(score: Score) -> str:
    """Rounded down, so that 100% means all."""
    return f"{1000 * score.solved // score.periods / 10:.1f}%" if score.periods else "-"


def _format_held(score: Score) -> list[str]:
    if score.lower is None or score.upper is None:
        return ["-", "-"]
    return [f"{score.held:.1%}", f"{100 * score.lower:.1f} to {score.upper:.1%}"]


def _format_costs(score: Score) -> list[str]:
    return [_format(score.cost, ",.0f"), _format(score.curtailed_mw, ",.1f")]

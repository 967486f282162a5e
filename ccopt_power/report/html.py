"""A result as one HTML file that works offline.

Each page's words and layout are in `templates`. The functions here give it its figures.
"""

import os
from collections.abc import Iterable

import numpy as np

from ..batch.backtest_summary import backtest_title, list_backtest_notes, tabulate_backtest
from ..batch.results import Backtest, Batch
from ..batch.summary import batch_title, list_batch_notes, tabulate_batch
from ..exceptions import InputError
from ..io.files import write_text
from ..records import notable_risks
from ..results import schedule_summary
from ..results.dispatch import Dispatch
from ..results.schedule import Schedule
from ..results.schedule_tables import series
from ..results.summary import OVERLOAD_TITLES, list_facts, list_overloads
from ..results.text import format_note, format_verdict
from . import backtest_plots, schedule_plots
from .convergence_plot import plot_convergence
from .dispatch_plot import plot_dispatch, shown_units
from .drawing import format_chance
from .frontier_plot import plot_frontier
from .histogram_plots import plot_flow, plot_margin
from .html_tables import format_periods, format_tables
from .network_plot import plot_network
from .network_view import network_view
from .render import render
from .schedule_groups import outputs, unit_names

_LISTED = 10  # rows in a list of risks or sums; the tables have the rest
_BANDS = 6  # units of a schedule that get a plot of their own: two rows of panels
_LEAST_BAND = 1e-3  # of all the reserve; a unit with less has nothing to show


def write_report(
    result: Dispatch | Batch | Backtest | Schedule, path: str | os.PathLike[str]
) -> None:
    """Write a report as one HTML page that works offline.

    Args:
        result: A dispatch, a comparison, a sweep, a backtest or a schedule.
        path: The file. It is replaced atomically.
    """
    match result:
        case Dispatch():
            page = _render_dispatch(result)
        case Schedule():
            page = _render_schedule(result)
        case Batch():
            page = _render_batch(result)
        case Backtest():
            page = _render_backtest(result)
        case _:
            kinds = "a Dispatch or a Batch, Backtest or Schedule"
            raise InputError(f"a report needs {kinds}, not {type(result).__name__}")
    write_text(path, page)


def _choose_tone(result: Dispatch | Schedule, dispatches: Iterable[Dispatch]) -> str:
    """The verdict's class. It is "plain" if a method solved it that need not meet the target."""
    if not result.success:
        return "bad"
    met = all(d.validation and d.validation.upper >= 1 - result.alpha for d in dispatches)
    return "good" if met else "plain"


def _render_dispatch(dispatch: Dispatch) -> str:
    drawn, movable = shown_units(dispatch)
    reserves = (dispatch.generators.get(f"reserve_{way}_mw", []) for way in ("up", "down"))
    return render(
        "dispatch.html",
        dispatch=dispatch,
        tone=_choose_tone(dispatch, [dispatch]),
        verdict=format_verdict(dispatch.status, dispatch.message),
        facts=list_facts(dispatch),
        notes=[format_note(note) for note in dispatch.modelled],
        network=network_view(dispatch),
        total_reserve=sum(mw or 0.0 for column in reserves for mw in column),
        drawn_units=len(drawn),
        movable_units=movable,
        risks=[
            (risk.name, format_chance(risk.probability), f"{risk.share:.1%}")
            for risk in notable_risks(dispatch)[:_LISTED]
        ],
        overloads={
            title: list_overloads(dispatch, status)[:_LISTED]
            for status, title in OVERLOAD_TITLES.items()
        },
        tables=format_tables(dispatch),
        plot_network=plot_network,
        plot_dispatch=plot_dispatch,
        plot_flow=plot_flow,
        plot_margin=plot_margin,
        plot_convergence=plot_convergence,
    )


def _render_schedule(plan: Schedule) -> str:
    ways = [series(plan, "generators", f"reserve_{way}_mw") for way in ("up", "down")]
    reserve = np.nansum(ways, axis=(0, 1))  # of each unit, over the horizon
    largest = np.argsort(-reserve, kind="stable")[:_BANDS]
    bands = largest[reserve[largest] > _LEAST_BAND * reserve.sum()].tolist()
    return render(
        "schedule.html",
        plan=plan,
        subject=schedule_summary.schedule_title(plan),
        tone=_choose_tone(plan, plan.periods),
        verdict=format_verdict(plan.status, plan.message),
        facts=schedule_summary.list_schedule_facts(plan),
        notes=schedule_summary.list_schedule_notes(plan),
        has_outputs=np.isfinite(outputs(plan)).any(),
        has_prices=np.isfinite(series(plan, "buses", "price")).any(),
        reserve=reserve,
        bands={row: unit_names(plan)[row] for row in bands},
        switched=schedule_plots.switched_units(plan),
        listed=_LISTED,
        risks=schedule_summary.tabulate_risks(plan),
        sums=schedule_summary.tabulate_sums(plan),
        periods=format_periods(plan),
        plots=schedule_plots,
    )


def _render_batch(batch: Batch) -> str:
    dispatches = [trial.dispatch for trial in batch.trials if trial.dispatch]
    solved = sum(dispatch.success for dispatch in dispatches)
    rows, text_columns = tabulate_batch(batch)
    return render(
        "batch.html",
        batch=batch,
        subject=batch_title(batch),
        tone="good" if solved == batch.planned else "plain" if solved else "bad",
        solved=solved,
        rows=rows,
        text_columns=text_columns,
        notes=list_batch_notes(batch),
        validated=any(dispatch.validation for dispatch in dispatches),
        plot_frontier=plot_frontier,
    )


def _render_backtest(backtest: Backtest) -> str:
    return render(
        "backtest.html",
        backtest=backtest,
        subject=backtest_title(backtest),
        tables=tabulate_backtest(backtest),
        notes=list_backtest_notes(backtest),
        plots=backtest_plots,
    )

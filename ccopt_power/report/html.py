"""A dispatch, a batch, a backtest or a schedule as one HTML file that works offline."""

import os
from functools import partial

from ..batch.evidence import Backtest
from ..batch.summary import batch_notes, batch_rows, batch_title
from ..batch.trials import Batch
from ..exceptions import InputError
from ..io.files import write_text
from ..results.dispatch import Dispatch
from ..results.schedule import Schedule
from ..results.summary import PAIR_TITLES, facts, stated, verdict, worst_pairs
from .backtest_page import backtest_page
from .convergence_plot import plot_convergence
from .dispatch_plot import plot_dispatch, shown_units
from .drawing import chance
from .frontier_plot import plot_frontier
from .histogram_plots import plot_flow, plot_margin
from .html_tables import table_sections
from .markup import definitions, full_width, page, picture, section, table, tag, wrap
from .network_plot import plot_network
from .network_view import network_view
from .schedule_page import schedule_page

_LISTED_RISKS = 10
_BATCHES = {"methods": "Methods compared", "backends": "QP back ends compared"}


def write_report(
    result: Dispatch | Batch | Backtest | Schedule, path: str | os.PathLike[str]
) -> None:
    """Write a report as one HTML page that works offline.

    Args:
        result: A dispatch, a comparison, a sweep, a backtest or a schedule.
        path: The file. It is replaced atomically.
    """
    if isinstance(result, Backtest):
        text = backtest_page(result)
    elif isinstance(result, Schedule):
        text = schedule_page(result)
    elif isinstance(result, Dispatch | Batch):
        text = _of_batch(result) if isinstance(result, Batch) else _of_dispatch(result)
    else:
        kind = type(result).__name__
        raise InputError(f"a report needs a Dispatch or a Batch, Backtest or Schedule, not {kind}")
    write_text(path, text)


def _of_dispatch(dispatch: Dispatch) -> str:
    found, tone = dispatch.validation, "good" if dispatch.success else "bad"
    if dispatch.success and (found is None or found.upper < 1 - dispatch.alpha):
        tone = "plain"  # solved by a method that is not held to the target
    return page(
        f"{dispatch.case}, method {dispatch.method}",
        [
            tag("p", verdict(dispatch), tone),
            definitions(facts(dispatch)),
            _modelled(dispatch),
            _network(dispatch),
            _units(dispatch),
            _risks(dispatch),
            *(_pairs(dispatch, status) for status in PAIR_TITLES),
            _flows(dispatch),
            wrap("div", [_margin(dispatch), _convergence(dispatch)], "pair"),
            *table_sections(dispatch),
        ],
    )


def _modelled(dispatch: Dispatch) -> str:
    if not dispatch.modelled:
        return ""
    note = "The verdict holds for this model only."
    return section("What was modelled", note, definitions(map(stated, dispatch.modelled)))


def _network(dispatch: Dispatch) -> str:
    if (view := network_view(dispatch)) is None:
        return ""
    note = "" if dispatch.success else "This is the best attempt; it does not meet the target. "
    if not view.whole:
        note += (
            f"Of {len(dispatch.buses['bus']):,} buses, the {len(view.buses)} nearest to the "
            f"{'riskiest' if len(view.focus) else 'most loaded'} lines are shown; "
            "the grid goes on beyond them. "
        )
        if held := sum(
            mw or 0.0
            for way in ("up", "down")
            for mw in dispatch.generators.get(f"reserve_{way}_mw", [])
        ):
            note += f"They hold {view.reserve.sum() / held:.0%} of the reserve. "
    note += (
        "Loading is the flow at zero error against the rating; of parallel branches, the worst. "
    )
    if len(view.focus):
        note += "A label gives the probability of an overload. "
    if view.reserve.any():
        note += "A triangle's area is the reserve at its bus. "
    note += "The layout is schematic." * (view.coordinates is None)
    height = min(3.2 + len(view.buses) / 25, 6.8)
    plot = full_width(partial(plot_network, dispatch), "Network", height, height + 0.8)
    return section("Network", note.strip(), plot)


def _units(dispatch: Dispatch) -> str:
    rows, count = shown_units(dispatch)
    if not count:
        return ""
    note = "" if dispatch.success else "This is the best attempt; it does not meet the target. "
    note += "Each unit that can move, from its minimum to its maximum."
    if dispatch.reserve_up_mw is not None:
        note += " Reserve is how far it moves to cover its share of the total error."
    if len(rows) < count:
        note += f" Of {count:,}, the {len(rows)} with the most reserve, then output, are shown."
    height = 1.3 + 0.19 * max(len(rows), 5)
    plot = full_width(partial(plot_dispatch, dispatch), "Output and reserve", height, height + 0.2)
    return section("Dispatch and reserve", note, plot)


def _risks(dispatch: Dispatch) -> str:
    risks = [r for r in dispatch.risks[:_LISTED_RISKS] if r.probability >= dispatch.alpha / 1000]
    if not risks:
        return ""
    rows = [["limit", "exceeded", "share of failures"]]
    rows += [[risk.name, chance(risk.probability), f"{risk.share:.1%}"] for risk in risks]
    note = "Limits that are exceeded together divide that failure equally."
    return section("Limits most likely to be exceeded", note, table(rows, [0]))


def _pairs(dispatch: Dispatch, status: str) -> str:
    pairs = worst_pairs(dispatch, status)[:_LISTED_RISKS]
    if not pairs:
        return ""
    rows = [["line and outage", "exceeded" if dispatch.validation else "loading"]]
    rows += [[words, figure] for figure, words in pairs]
    note = "Each line with its worst outage, its flow then at zero error, and its emergency rating."
    return section(PAIR_TITLES[status], note, table(rows, [0]))


def _flows(dispatch: Dispatch) -> str:
    panels, names = [], dispatch.branches.get("name")
    for flow in dispatch.distributions.get("flows", []):
        branch = flow["branch"]
        draw = partial(plot_flow, dispatch, branch=branch)
        plot = picture(draw, f"Flow on branch {branch}", (3.4, 2.3))
        panels.append(wrap("figure", [plot, tag("figcaption", names[branch - 1]) if names else ""]))
    note = "Each flow under the errors, against its closer limit. Red is an overload."
    return section("Riskiest lines", note, wrap("div", panels, "panels")) if panels else ""


def _margin(dispatch: Dispatch) -> str:
    if "margin" not in dispatch.distributions:
        return ""
    note = (
        "In each scenario, the distance to the closest limit, in standard deviations of that flow "
        "or output. In the red part, some limit is exceeded."
    )
    plot = picture(partial(plot_margin, dispatch), "Joint margin", (4.0, 2.8))
    return section("Joint margin", note, plot)


def _convergence(dispatch: Dispatch) -> str:
    if not dispatch.history:
        return ""
    note = (
        "Both measures fall towards zero within a solve; the plot stops at 10⁻¹⁰. "
        "Each new solve has another sample, scaling or threshold."
    )
    plot = picture(partial(plot_convergence, dispatch), "Convergence", (4.0, 2.8))
    return section("Convergence", note, plot)


def _of_batch(batch: Batch) -> str:
    dispatches = [trial.dispatch for trial in batch.trials if trial.dispatch]
    solved = sum(dispatch.success for dispatch in dispatches)
    outcome = f"{solved} of {batch.planned} solved. {batch_title(batch)}"
    rows, text_columns = batch_rows(batch)
    parts = [
        tag("p", outcome, "good" if solved == batch.planned else "plain" if solved else "bad"),
        table(rows, range(text_columns)),
        *(tag("p", note) for note in batch_notes(batch)),
    ]
    if any(dispatch.validation for dispatch in dispatches):
        note = (
            "Lower is cheaper, and further left is safer. The risk is validated on unseen "
            "scenarios; a bar is its 95% interval."
        )
        plot = full_width(partial(plot_frontier, batch), "Cost against risk", 4.4, 4.6)
        parts.append(section("Cost–risk frontier", note, plot))
    return page(_BATCHES.get(batch.kind, "Sweep"), parts)

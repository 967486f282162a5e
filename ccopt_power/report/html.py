"""A dispatch or a batch as one HTML file that works offline."""

import os
from functools import partial

from ..batch.trials import Batch
from ..dispatch import Dispatch
from ..exceptions import InputError
from ..io import write_text
from .batch_summary import batch_notes, batch_rows, batch_title
from .convergence_plot import plot_convergence
from .dispatch_plot import plot_dispatch, shown_units
from .drawing import chance
from .frontier_plot import plot_frontier
from .histogram_plots import plot_flow, plot_margin
from .html_tables import table_sections
from .markup import full_width, page, picture, table, tag, wrap
from .summary import facts, verdict

_LISTED_RISKS = 10
_BATCHES = {"methods": "Methods compared", "backends": "QP back ends compared"}


def write_report(result: Dispatch | Batch, path: str | os.PathLike[str]) -> None:
    """Store a report on a dispatch, a comparison or a sweep, atomically."""
    if not isinstance(result, Dispatch | Batch):
        raise InputError(f"a report needs a Dispatch or a Batch, not {type(result).__name__}")
    write_text(path, _of_batch(result) if isinstance(result, Batch) else _of_dispatch(result))


def _of_dispatch(dispatch: Dispatch) -> str:
    found, tone = dispatch.validation, "good" if dispatch.success else "bad"
    if dispatch.success and (found is None or found.upper < 1 - dispatch.alpha):
        tone = "plain"  # solved by a method that is not held to the target
    figures = [tag("dt", label) + tag("dd", value) for label, value in facts(dispatch)]
    return page(
        f"{dispatch.case}, method {dispatch.method}",
        [
            tag("p", verdict(dispatch), tone),
            wrap("dl", figures),
            _units(dispatch),
            _risks(dispatch),
            _flows(dispatch),
            wrap("div", [_margin(dispatch), _convergence(dispatch)], "pair"),
            *table_sections(dispatch),
        ],
    )


def _section(title: str, note: str, content: str) -> str:
    return wrap("section", [tag("h2", title), tag("p", note), content])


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
    return _section("Dispatch and reserve", note, plot)


def _risks(dispatch: Dispatch) -> str:
    risks = [r for r in dispatch.risks[:_LISTED_RISKS] if r.probability >= dispatch.alpha / 1000]
    if not risks:
        return ""
    rows = [["limit", "passed", "share of failures"]]
    rows += [[risk.name, chance(risk.probability), f"{risk.share:.1%}"] for risk in risks]
    note = "Limits that are passed together divide that failure equally."
    return _section("Limits most likely to be hit", note, table(rows, [0]))


def _flows(dispatch: Dispatch) -> str:
    panels, names = [], dispatch.branches.get("name")
    for flow in dispatch.distributions.get("flows", []):
        branch = flow["branch"]
        draw = partial(plot_flow, dispatch, branch=branch)
        plot = picture(draw, f"Flow on branch {branch}", (3.4, 2.3))
        panels.append(wrap("figure", [plot, tag("figcaption", names[branch - 1]) if names else ""]))
    note = "Each flow under the errors, against its closer limit. Red is an overload."
    return _section("Riskiest lines", note, wrap("div", panels, "panels")) if panels else ""


def _margin(dispatch: Dispatch) -> str:
    if "margin" not in dispatch.distributions:
        return ""
    note = (
        "In each scenario, the distance to the closest limit, in standard deviations of that flow "
        "or output. In the red part, some limit is passed."
    )
    plot = picture(partial(plot_margin, dispatch), "Joint margin", (4.0, 2.8))
    return _section("Joint margin", note, plot)


def _convergence(dispatch: Dispatch) -> str:
    if not dispatch.history:
        return ""
    note = (
        "Both measures fall towards zero within a solve; the plot stops at 10⁻¹⁰. "
        "Each new solve has another sample, scaling or threshold."
    )
    plot = picture(partial(plot_convergence, dispatch), "Convergence", (4.0, 2.8))
    return _section("Convergence", note, plot)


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
        parts.append(_section("Cost–risk frontier", note, plot))
    return page(_BATCHES.get(batch.kind, "Sweep"), parts)

"""The reproduced tables in Markdown, with the published figures in brackets."""

import math
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean

from ..results.dispatch import Dispatch
from ..results.text_table import markdown
from .experiments import ALPHA, Experiment

_STATISTICS: dict[str, Callable[..., float]] = {"Min.": min, "Mean": fmean, "Max.": max}


def render(experiments: Sequence[Experiment]) -> str:
    """Both tables for every setting, after an overview."""
    legend = "Published figures are in brackets. Costs are per hour."
    parts = [legend, "## Overview", _overview(experiments)]
    for heading, table in (
        ("Table I: the paper's method as N grows", _table_one),
        ("Table II: against the nominal dispatch and the scenario approach", _table_two),
    ):
        parts.append(f"## {heading}")
        for experiment in experiments:
            parts.append(f"### {experiment.setting.title}")
            if not experiment.setting.comparable:
                parts.append(
                    "These rows are not comparable with the paper's: the case is not the one it "
                    "used (PGLib v18.08), whose nominal cost differs."
                )
            parts.append(table(experiment))
    return "\n\n".join(parts) + "\n"


def _runs(experiment: Experiment, label: str) -> list[Dispatch]:
    """The replications that gave a dispatch which meets its target."""
    trials = experiment.batch.groups().get(label, [])
    return [trial.dispatch for trial in trials if trial.dispatch and trial.dispatch.success]


def _cost(value: float) -> str:
    return "Inf" if math.isinf(value) else f"{value:,.1f}" if value < 10_000 else f"{value:,.0f}"


def _costs(runs: Iterable[Dispatch]) -> list[float]:
    return [run.expected_cost for run in runs if run.expected_cost is not None]


def _column(experiment: Experiment, label: str, published: dict[str, str]) -> dict[str, str]:
    runs, trials = _runs(experiment, label), experiment.batch.groups().get(label, [])
    validated = [t.dispatch.validation for t in trials if t.dispatch and t.dispatch.validation]
    chances, costs = [validation.probability for validation in validated], _costs(runs)
    ts = [run.t for run in runs if run.t is not None and run.method == "paper"]
    samples = max((t.dispatch.samples for t in trials if t.dispatch), default=0)
    cells: dict[str, object] = {}
    for noun, values, show in (("cost", costs, _cost), ("probability", chances, "{:.4f}".format)):
        cells |= {f"{name} {noun}": values and show(f(values)) for name, f in _STATISTICS.items()}
    near = sum(abs(chance - 1 + ALPHA) <= 0.002 for chance in chances)
    cells |= {
        "Solved": f"{len(runs)} of {len(trials)}",
        "Within 0.950 ± 0.002": f"{near} of {len(trials)}",
        "Mean seconds": runs and f"{fmean(run.seconds for run in runs):.2f}",
        "Mean t": ts and f"{fmean(ts):.4f}",
        "N": f"{samples:,}" if samples else "",
    }
    brackets = {row: f" [{figure}]" for row, figure in published.items()}
    return {row: f"{cell or '-'}{brackets.get(row, '')}" for row, cell in cells.items()}


def _published_costs(costs: Sequence[float]) -> dict[str, str]:
    return {f"{name} cost": _cost(cost) for name, cost in zip(_STATISTICS, costs, strict=True)}


def _paper_column(experiment: Experiment, index: int) -> dict[str, str]:
    paper = experiment.setting.published
    published = _published_costs(paper.costs[index]) | {"Mean probability": "0.950"}
    published |= {"Mean seconds": f"{paper.seconds[index]:,.1f}", "Mean t": f"{paper.t[index]:.4f}"}
    return _column(experiment, f"paper {experiment.sample_sizes[index]}", published)


def _side_by_side(columns: dict[str, dict[str, str]], without: str) -> str:
    rows = [row for row in next(iter(columns.values())) if row != without]
    return markdown([["", *columns], *([row, *(c[row] for c in columns.values())] for row in rows)])


def _table_one(experiment: Experiment) -> str:
    sizes = enumerate(experiment.sample_sizes)
    columns = {f"N = {size:,}": _paper_column(experiment, index) for index, size in sizes}
    return _side_by_side(columns | {"Default method": _column(experiment, "quantile", {})}, "N")


def _table_two(experiment: Experiment) -> str:
    paper = experiment.setting.published
    cost, probability = _cost(paper.nominal_cost), f"{paper.nominal_probability:.3f}"
    nominal = {"Mean cost": cost, "Mean probability": probability}
    scenario = _published_costs(paper.scenario_costs) | {
        "Mean probability": f"{paper.scenario_probability:.3f}",
        "Solved": f"{10 - paper.scenario_infeasible} of 10",
        "Mean seconds": f"{paper.scenario_seconds:.2f}",
        "N": f"{paper.scenario_count:,}",
    }
    columns = {
        "Nominal": _column(experiment, "nominal", nominal),
        "Scenario approach": _column(experiment, "scenario", scenario),
        "Paper, N = 100": _paper_column(experiment, 0),
        "Paper, N = 200": _paper_column(experiment, 1),
        "Default method": _column(experiment, "quantile", {}),
    }
    return _side_by_side(columns, "Within 0.950 ± 0.002")


def _overview(experiments: Sequence[Experiment]) -> str:
    headings = ["Setting", "ε̂", "Paper's method, best mean", "Default method, mean", "Cheaper by"]
    rows = [[*headings, "Of the premium", "Lower bound"]]
    for experiment in experiments:
        setting, ours = experiment.setting, _runs(experiment, "quantile")
        paper = [_costs(_runs(experiment, f"paper {size}")) for size in experiment.sample_sizes]
        figures = ["-"] * 5
        if ours and any(paper):
            best, mean = min(fmean(costs) for costs in paper if costs), fmean(_costs(ours))
            share = (best - mean) / (best - (ours[0].nominal_cost or 0.0))
            bound = ours[0].lower_bound or math.inf
            figures = [*map(_cost, (best, mean, best - mean)), f"{share:.1%}", _cost(bound)]
        title = setting.title + ("" if setting.comparable else " (not comparable)")
        epsilon = "-" if experiment.epsilon is None else f"{experiment.epsilon:.3f}"
        rows.append([title, f"{epsilon} [{setting.published.epsilon:g}]", *figures])
    return markdown(rows)

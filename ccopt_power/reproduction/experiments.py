"""Runs the paper's four settings: Algorithm 2, then every method's replications."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from ..batch.results import Batch
from ..batch.runner import Job, run_jobs
from ..batch.trials import Trial
from ..errors.stated import PaperErrors
from ..grid.case import Case
from ..io import read_case
from ..methods.paper import REPLICATIONS, scaled_epsilon
from ..parallel import WORKER_DIED, WorkerLost
from ..ranges import Seed, check
from ..solver import solve, tune_epsilon
from .published import SAMPLE_SIZES, SETTINGS, Published

ALPHA = 0.05  # the risk in all of the paper's settings


@dataclass(frozen=True, eq=False)
class Setting:
    """A published setting, and the case that stands for it here."""

    published: Published
    case: Case
    comparable: bool
    """Whether the case has the paper's nominal cost."""

    @property
    def title(self) -> str:
        """The setting as the paper names it."""
        return f"Case {len(self.case.bus)}, ζ = {self.published.zeta:g}"


@dataclass(frozen=True, eq=False)
class Experiment:
    """One setting's runs, labelled "nominal", "scenario", "quantile" and "paper N"."""

    setting: Setting
    epsilon: float | None
    """None if its search was lost with a worker, and so were the runs of the paper's method."""
    sample_sizes: tuple[int, ...]
    batch: Batch


def load_settings(case118: Any = None) -> list[Setting]:
    """The four settings, with today's 118-bus case unless another is given."""
    settings = []
    for published in SETTINGS:
        given = case118 if published.case == "case118_ieee" else None
        case = read_case(published.case if given is None else given)
        cost = solve(case, method="nominal").expected_cost or 0.0
        settings.append(Setting(published, case, abs(cost - published.nominal_cost) < 1))
    return settings


def run_experiments(
    settings: Sequence[Setting],
    quick: bool,
    seed: int,
    executor: Executor | None,
    progress: Callable[[str], object],
) -> Iterator[list[Experiment]]:
    """Yield the experiments so far, after each setting."""
    check("seed", seed, Seed)
    replications, sizes = (2, SAMPLE_SIZES[:2]) if quick else (REPLICATIONS, SAMPLE_SIZES)
    finished: list[Experiment] = []
    for setting in settings:
        case, errors = setting.case, PaperErrors(setting.published.zeta)
        progress(f"{setting.title}: choosing epsilon")
        variants: dict[str, dict[str, Any]] = {}
        lost: list[Trial] = []
        try:
            epsilon = tune_epsilon(
                case, errors, replications=replications, seed=seed, executor=executor
            )
        except WorkerLost:
            epsilon = None
        for size in sizes:
            label = f"paper {size}"
            if epsilon is None:
                lost += [Trial(label=label, dispatch=None, error=WORKER_DIED)] * replications
            else:
                width = scaled_epsilon(epsilon, size, ALPHA)
                variants[label] = {"method": "paper", "samples": size, "epsilon": width}
        variants |= {name: {"method": name} for name in ("scenario", "quantile")}
        jobs = [Job("nominal", case, errors, {"method": "nominal", "seed": seed})]
        for label, variant in variants.items():
            seeds = range(seed, seed + replications)
            jobs += [Job(label, case, errors, variant | {"seed": each}) for each in seeds]

        def report(batch: Batch, title: str = setting.title) -> None:
            progress(f"{title}: {len(batch.trials)} of {batch.planned} solves done")

        batch = run_jobs("methods", jobs, executor, report)
        batch = replace(batch, trials=(*batch.trials, *lost), planned=len(jobs) + len(lost))
        finished = [*finished, Experiment(setting, epsilon, sizes, batch)]
        yield finished

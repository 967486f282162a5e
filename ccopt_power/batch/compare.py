"""Methods, or QP back ends, side by side on one case."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import ccopt

from ..io import read_case
from ..settings import METHODS, Settings, require_whole
from ..solver import prepare
from ..uncertainty import Uncertainty
from .trials import Batch, Job, Runner

_TIME_LIMIT = 120.0


def compare(
    case: Any,
    uncertainty: Uncertainty,
    *,
    methods: Sequence[str] | None = None,
    replications: int = 1,
    executor: Executor | None = None,
    on_progress: Callable[[Batch], object] | None = None,
    **settings: Any,
) -> Batch:
    """Solve with each method, by default all, and judge them by the same validation.

    Replication r has seed `seed + r`. The other keywords are those of `solve`. Each solve has 120
    seconds unless `options` sets a time limit.
    """
    variants = {name: {"method": name} for name in _listed(methods) or METHODS}
    jobs = _jobs(case, uncertainty, variants, replications, settings)
    return Runner("methods", len(jobs), executor, on_progress).run(jobs)


def compare_backends(
    case: Any,
    uncertainty: Uncertainty,
    *,
    backends: Sequence[str] | None = None,
    replications: int = 1,
    executor: Executor | None = None,
    on_progress: Callable[[Batch], object] | None = None,
    **settings: Any,
) -> Batch:
    """Like `compare`, over QP back ends (by default all installed) with fall-backs off."""
    settings["options"] = replace(settings.get("options") or ccopt.Options(), fallback=False)
    variants = {
        name: {"backend": name} for name in _listed(backends) or ccopt.qp.installed_backends()
    }
    jobs = _jobs(case, uncertainty, variants, replications, settings)
    return Runner("backends", len(jobs), executor, on_progress).run(jobs)


def _listed(names: Sequence[str] | None) -> Sequence[str] | None:
    return [names] if isinstance(names, str) else names


def _jobs(
    case: Any,
    uncertainty: Uncertainty,
    variants: dict[str, dict[str, Any]],
    replications: int,
    settings: dict[str, Any],
) -> list[Job]:
    """One job for each variant and seed. Bad input is refused here, before any work."""
    require_whole("replications", replications, 1)
    options = settings.get("options") or ccopt.Options()
    settings = settings | {
        "options": replace(options, time_limit=options.time_limit or _TIME_LIMIT)
    }
    checked = [replace(Settings(**settings), **variant) for variant in variants.values()]
    case = read_case(case)
    prepare(case, uncertainty, replace(checked[0], method="quantile"))
    for variant in checked:
        variant.solver()
    return [
        Job(label, case, uncertainty, settings | variant | {"seed": checked[0].seed + index})
        for label, variant in variants.items()
        for index in range(replications)
    ]

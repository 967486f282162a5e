"""Methods, or QP back ends, side by side on one case."""

import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import ccopt

from ..choices import require_choice
from ..errors.stated import Uncertainty
from ..io import read_case
from ..preparation import prepare
from ..ranges import Replications, check
from ..registry import METHODS
from ..settings import Settings
from .inputs import batch_inputs
from .results import Batch
from .runner import Job, run_jobs
from .summary import TWO_FACTORS
from .variants import check_variants, limit_time, load_files


def compare(
    case: Any,
    uncertainty: Uncertainty,
    *,
    methods: Sequence[str] | None = None,
    replications: int = 1,
    snapshot: Any = None,
    out: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    on_progress: Callable[[Batch], object] | None = None,
    **settings: Any,
) -> Batch:
    """Solve with several methods, and judge them by the same validation.

    Args:
        case: Anything that `read_case` takes.
        uncertainty: The forecast errors, such as `RelativeErrors` or `RecordedErrors`.
        methods: The names of the methods; all by default.
        replications: The solves of each entry. Replication r has the seed `seed + r`.
        snapshot: Which snapshot of a PyPSA network to read, as in `read_case`.
        out: A JSON file that is kept up to date. If it exists, the work resumes from it, provided
            that it is of the same inputs and settings.
        executor: Runs the solves, in any order. By default they run in this process, one by one.
        on_progress: Called with the batch so far after each solve.
        **settings: The fields of `Settings` but `method`, passed on to `solve`. Each solve has 120
            seconds unless `options` sets a time limit. With `up_down`, "quantile" is solved with
            one factor and with two. With offers, methods that cannot price them are left out.

    Returns:
        The trials. A solve that raises is recorded in its trial, and the others go on.
    """
    settings = limit_time(settings)
    variants = _vary_methods(_as_list(methods), settings)
    case = read_case(case, snapshot=snapshot)
    jobs, inputs = _plan_jobs("methods", case, uncertainty, variants, replications, settings)
    return run_jobs("methods", jobs, executor, on_progress, inputs=inputs, out=out)


def compare_backends(
    case: Any,
    uncertainty: Uncertainty,
    *,
    backends: Sequence[str] | None = None,
    replications: int = 1,
    snapshot: Any = None,
    out: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    on_progress: Callable[[Batch], object] | None = None,
    **settings: Any,
) -> Batch:
    """Solve with several QP back ends, with fall-backs off.

    Args:
        case: Anything that `read_case` takes.
        uncertainty: The forecast errors, such as `RelativeErrors` or `RecordedErrors`.
        backends: Their names in qpsolvers; by default all that are installed.
        replications: The solves of each entry. Replication r has the seed `seed + r`.
        snapshot: Which snapshot of a PyPSA network to read, as in `read_case`.
        out: A JSON file that is kept up to date. If it exists, the work resumes from it, provided
            that it is of the same inputs and settings.
        executor: Runs the solves, in any order. By default they run in this process, one by one.
        on_progress: Called with the batch so far after each solve.
        **settings: The fields of `Settings` but `backend`, passed on to `solve`. Each solve has 120
            seconds unless `options` sets a time limit.

    Returns:
        The trials. A solve that raises is recorded in its trial, and the others go on.
    """
    settings = limit_time(settings, fallback=False)
    names = _as_list(backends) or ccopt.qp.installed_backends()
    variants = {name: {"backend": name} for name in names}
    case = read_case(case, snapshot=snapshot)
    jobs, inputs = _plan_jobs("backends", case, uncertainty, variants, replications, settings)
    return run_jobs("backends", jobs, executor, on_progress, inputs=inputs, out=out)


def _vary_methods(
    asked: Sequence[str] | None, settings: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """Each row's label, and the settings that are its own."""
    names = list(asked or METHODS)
    for name in names:
        require_choice("method", name, METHODS)
    if settings.get("reserve_offers") is not None:
        able = [name for name in names if "reserve_offers" in METHODS[name].settings]
        unable = [name for name in names if name not in able and METHODS[name].function]
        if able and unable:  # if none is able, Settings refuses them
            names = [name for name in names if name not in unable]
            if asked:
                warnings.warn(
                    f"left out, as unable to price reserve: {', '.join(unable)}", stacklevel=3
                )
    both = [n for n in names if settings.get("up_down") and "up_down" in METHODS[n].settings]
    variants: dict[str, dict[str, Any]] = {}
    for name in names:
        variants[name] = {"method": name} | ({"up_down": False} if both else {})
        if name in both:
            variants[name + TWO_FACTORS] = {"method": name}
    return variants


def _as_list(names: Sequence[str] | None) -> Sequence[str] | None:
    return [names] if isinstance(names, str) else names


def _plan_jobs(
    kind: str,
    case: Any,
    uncertainty: Uncertainty,
    variants: dict[str, dict[str, Any]],
    replications: int,
    settings: dict[str, Any],
) -> tuple[list[Job], dict[str, str]]:
    """A job for each variant and seed, and the record of the inputs. Bad input is refused here."""
    check("replications", replications, Replications)
    shared = Settings(**load_files(settings))
    checked = [replace(shared, **variant) for variant in variants.values()]
    prepare(case, uncertainty, replace(checked[0], method="quantile"))
    check_variants(*checked, stacklevel=3)
    jobs = [
        Job(label, case, uncertainty, variant.used() | {"seed": variant.seed + index})
        for label, variant in zip(variants, checked, strict=True)
        for index in range(replications)
    ]
    varied = {kind: ",".join(variants), "replications": replications}
    return jobs, batch_inputs({case.name: case}, uncertainty, shared, **varied)

"""Cost against risk, on one case or on many."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from ..errors.stated import Uncertainty
from ..exceptions import InputError
from ..io import read_case
from ..preparation import prepare
from ..settings import Settings
from .inputs import batch_inputs
from .results import Batch
from .runner import Job, run_jobs
from .variants import check_variants, load_files

_ALPHAS = (0.01, 0.02, 0.05, 0.1, 0.2)  # the usual risks, about evenly spaced in the logarithm


def sweep(
    cases: Any,
    uncertainty: Uncertainty | None,
    *,
    alphas: Sequence[float] | None = None,
    snapshot: Any = None,
    out: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    on_progress: Callable[[Batch], object] | None = None,
    **settings: Any,
) -> Batch:
    """Solve a case, or each of a list, at several risks α.

    Each case's middle α is solved first and the others start from it, so that the answers do not
    depend on the order in which they finish.

    Args:
        cases: Anything that `read_case` takes, or a list of such.
        uncertainty: The forecast errors, such as `RelativeErrors` or `RecordedErrors`. Only the
            nominal method takes None.
        alphas: The allowed probabilities of exceeding any limit. By default, 0.01 to 0.2 for one
            case, and `alpha` alone if that is given or there are several cases.
        snapshot: Which snapshot of a PyPSA network to read, as in `read_case`.
        out: A JSON file that is kept up to date. If it exists, the work resumes from it, provided
            that it is of the same inputs and settings.
        executor: Runs the solves, in any order. By default they run in this process, one by one.
        on_progress: Called with the batch so far after each solve.
        **settings: The fields of `Settings`, passed on to `solve`.

    Returns:
        The trials. A solve that raises is recorded in its trial, and the others go on.
    """
    cases = list(cases) if isinstance(cases, list | tuple) else [cases]
    given = Settings(**load_files(settings))
    if alphas is None:
        alphas = _ALPHAS if len(cases) == 1 and "alpha" not in settings else [given.alpha]
    alphas = [alphas] if isinstance(alphas, float) else alphas
    checked = sorted({replace(given, alpha=alpha).alpha for alpha in alphas})
    if not cases or not checked:
        raise InputError("a sweep needs at least one case and one alpha")
    easiest = replace(given, alpha=checked[-1])
    check_variants(easiest, stacklevel=2)
    if len(cases) == 1:  # among several, a bad case is one failed trial
        cases = [read_case(cases[0], snapshot=snapshot)]
        snapshot = None
        prepare(cases[0], uncertainty, easiest)

    keywords, middle = easiest.used(), len(checked) // 2
    jobs: list[Job] = []
    read = {}
    for name, source in zip(_name_cases(cases), cases, strict=True):
        read[name], own = _read_ahead(source, snapshot, keywords)
        anchor = len(jobs) + middle if easiest.method == "quantile" else None
        for index, alpha in enumerate(checked):
            label = _label(name, alpha, len(cases), len(checked))
            start = None if index == middle else anchor
            jobs.append(Job(label, read[name], uncertainty, own | {"alpha": alpha}, start))
    shared = replace(easiest, alpha=Settings.alpha)  # so that other risks are named once
    inputs = batch_inputs(read, uncertainty, shared, alphas=checked)
    return run_jobs("sweep", jobs, executor, on_progress, inputs=inputs, out=out)


def _read_ahead(case: Any, snapshot: Any, keywords: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Read the case here, since a worker may lack the file. An unreadable one fails in its job."""
    try:
        return read_case(case, snapshot=snapshot), keywords
    except InputError:
        return case, keywords | {"snapshot": snapshot}


def _name_cases(cases: list[Any]) -> list[str]:
    """Each case's path or name, with its number if another has the same."""
    names = [
        os.fspath(c) if isinstance(c, str | os.PathLike) else getattr(c, "name", "case")
        for c in cases
    ]
    return [name if names.count(name) == 1 else f"{name} ({k})" for k, name in enumerate(names, 1)]


def _label(name: str, alpha: float, cases: int, alphas: int) -> str:
    if cases == 1:
        return f"alpha {alpha:g}"
    return name if alphas == 1 else f"{name}, alpha {alpha:g}"

"""Cost against risk, on one case or on many."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from ..exceptions import InputError
from ..io import read_case
from ..settings import Settings
from ..solver import prepare
from ..uncertainty import Uncertainty
from .trials import Batch, Job, Runner

_ALPHAS = (0.01, 0.02, 0.05, 0.1, 0.2)


def sweep(
    cases: Any,
    uncertainty: Uncertainty | None,
    *,
    alphas: Sequence[float] | None = None,
    executor: Executor | None = None,
    on_progress: Callable[[Batch], object] | None = None,
    **settings: Any,
) -> Batch:
    """Solve a case, or each of a list, at each α. The other keywords are those of `solve`.

    By default one case is solved from α = 0.01 to 0.2, and several at `alpha` alone. Each case's
    middle α is solved first and the others start from it, so that the answers do not depend on
    the order in which they finish.
    """
    cases = list(cases) if isinstance(cases, list | tuple) else [cases]
    if alphas is None:
        alphas = (
            _ALPHAS if len(cases) == 1 and "alpha" not in settings else [Settings(**settings).alpha]
        )
    alphas = [alphas] if isinstance(alphas, float) else alphas
    checked = sorted({replace(Settings(**settings), alpha=alpha).alpha for alpha in alphas})
    if not cases or not checked:
        raise InputError("a sweep needs at least one case and one alpha")
    easiest = replace(Settings(**settings), alpha=checked[-1])
    easiest.solver()
    if len(cases) == 1:  # among several, a bad case is one failed trial
        cases = [read_case(cases[0])]
        prepare(cases[0], uncertainty, easiest)

    jobs = [
        Job(
            _label(cases, index, alpha, len(checked)),
            _portable(case),
            uncertainty,
            settings | {"alpha": alpha},
        )
        for index, case in enumerate(cases)
        for alpha in checked
    ]
    runner = Runner("sweep", len(jobs), executor, on_progress)
    anchors = [place - place % len(checked) + len(checked) // 2 for place in range(len(jobs))]
    first = sorted(set(anchors))
    runner.run([jobs[place] for place in first], first)
    rest = [place for place, anchor in enumerate(anchors) if place != anchor]
    for place in rest:
        start = runner.done[anchors[place]].dispatch
        if start is not None and start.success and easiest.method == "quantile":
            lean = replace(start, history=(), branches={}, buses={})
            jobs[place] = replace(jobs[place], settings=jobs[place].settings | {"start": lean})
    return runner.run([jobs[place] for place in rest], rest)


def _portable(case: Any) -> Any:
    """The case itself, since a worker may lack the file; if it cannot be read, its job says why."""
    try:
        return read_case(case)
    except InputError:
        return case


def _label(cases: list[Any], index: int, alpha: float, alphas: int) -> str:
    if len(cases) == 1:
        return f"alpha {alpha:g}"
    names = [
        os.fspath(c) if isinstance(c, str | os.PathLike) else getattr(c, "name", "case")
        for c in cases
    ]
    name = names[index] if names.count(names[index]) == 1 else f"{names[index]} ({index + 1})"
    return name if alphas == 1 else f"{name}, alpha {alpha:g}"

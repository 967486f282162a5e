"""Judges a stored dispatch under other errors."""

import os
import time
from dataclasses import replace
from typing import Any

import numpy as np

from .dispatch import Dispatch
from .exceptions import InputError
from .io.results import read_result
from .opf.describe import describe
from .opf.stored import stored_policy
from .opf.study import Plan
from .settings import Settings
from .solver import prepare
from .uncertainty import Uncertainty


def evaluate(
    case: Any,
    dispatch: Dispatch | str | os.PathLike[str],
    uncertainty: Uncertainty,
    *,
    alpha: float | None = None,
    seed: int = 0,
) -> Dispatch:
    """The same outputs and factors, with their cost and probability under `uncertainty`.

    `dispatch` may be a result file. Recorded errors are used whole. The status says whether the
    target 1 − `alpha`, by default the dispatch's own, is met.
    """
    began = time.perf_counter()
    if not isinstance(dispatch, Dispatch):
        dispatch = read_result(dispatch)
    if uncertainty is None:
        raise InputError("a dispatch is evaluated under forecast errors; none were given")
    settings = Settings(
        method="nominal",  # the one method that fits nothing, and so splits no record
        alpha=dispatch.alpha if alpha is None else alpha,
        seed=seed,
        dc_model=dispatch.dc_model,
    )
    study = prepare(case, uncertainty, settings)
    policy = stored_policy(study.grid, dispatch)
    if np.abs(policy.share[study.shares == 0]).sum() > 1e-6:
        raise InputError("the errors lie in another island than the units that balance them")
    study.shares = np.where(study.shares == 0, 0.0, np.nan)
    judged = describe(study, Plan(policy=policy), str(uncertainty), targeted=True)
    return replace(
        judged,
        method=dispatch.method,
        nominal_cost=dispatch.nominal_cost,
        qp=None,
        seconds=time.perf_counter() - began,
    )

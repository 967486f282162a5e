"""A linear program as HiGHS takes it, and two ways to run HiGHS other than to its end."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from .._types import Array, Mask
from ..deadline import Deadline
from .program import QP

_WHOLE = 1e-6  # HiGHS's usual tolerance
_DIVE_BAND = 0.8  # of the largest fraction; those above are rounded up together

Watch = Callable[[Array | None, float], object]
"""Called now and then during a search, with any new best point, and the bound."""


class Program(NamedTuple):
    """A finished program."""

    cost: Array
    rows: LinearConstraint
    bounds: Bounds
    whole: Mask
    constant: float = 0.0
    """It adds to the cost."""

    @classmethod
    def of(cls, qp: QP, whole: Mask) -> "Program":
        """A QP without its Hessian."""
        rows = np.r_[qp.G.rows, len(qp.h) + qp.A.rows]
        entries = np.r_[qp.G.values, qp.A.values], (rows, np.r_[qp.G.columns, qp.A.columns])
        matrix = sp.csc_array(entries, shape=(len(qp.h) + len(qp.b), len(qp.q)))
        sides = np.r_[np.full(len(qp.h), -np.inf), qp.b], np.r_[qp.h, qp.b]
        return cls(qp.q, LinearConstraint(matrix, *sides), Bounds(qp.lb, qp.ub), whole)

    def holding(self, values: Array) -> "Program":
        """The LP with the integers as in these values."""
        ends = (
            np.where(self.whole, values.round(), end) for end in (self.bounds.lb, self.bounds.ub)
        )
        return self._replace(bounds=Bounds(*ends), whole=self.whole & False)


def dive(program: Program, deadline: Deadline) -> tuple[Array | None, float]:
    """A point whose binary variables are whole, or None; and the relaxation's bound.

    The LP is solved again and again, each time with its largest fractions held at one; or if that
    fails, at zero.
    """
    highs = loaded(program._replace(whole=program.whole & False), {})
    binary = program.whole & (program.bounds.lb >= 0) & (program.bounds.ub <= 1)
    held, value, bound = np.zeros(0, dtype=np.intp), 0.0, -math.inf
    while not deadline.expired:
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.left)
        highs.run()
        if highs.getModelStatus().name == "kOptimal":
            x = np.array(highs.getSolution().col_value)
            fractions = x * (binary & (np.abs(x - x.round()) > _WHOLE))
            bound = bound if len(held) else highs.getInfo().objective_function_value
            if not fractions.any():
                return x, bound
            held, value = np.flatnonzero(fractions >= _DIVE_BAND * fractions.max()), 1.0
        elif value:
            value = 0.0
        else:
            break
        ends = np.full(len(held), value)
        highs.changeColsBounds(len(held), held.astype(np.int32), ends, ends)
    return None, bound


def loaded(program: Program, settings: dict[str, Any]) -> Any:
    """HiGHS, with the program and these options."""
    import highspy

    highs, rows, bounds = highspy.Highs(), program.rows, program.bounds
    for name, value in ({"output_flag": False} | settings).items():
        highs.setOptionValue(name, value)
    matrix, model = sp.csc_array(rows.A), highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = program.cost, bounds.lb, bounds.ub
    model.row_lower_, model.row_upper_ = rows.lb, rows.ub
    model.offset_, entries = program.constant, model.a_matrix_
    entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
    if program.whole.any():
        model.integrality_ = [highspy.HighsVarType(int(whole)) for whole in program.whole]
    highs.passModel(model)
    return highs


def run_watched(highs: Any, watch: Watch) -> None:
    """HiGHS swallows what its callbacks raise. So it runs in a thread, and this one watches."""
    news: SimpleQueue[tuple[Array | None, float] | None] = SimpleQueue()
    stop = Event()

    def improved(event: Any) -> None:
        news.put((np.array(event.data_out.mip_solution), event.data_out.mip_dual_bound))

    def paused(event: Any) -> None:
        news.put((None, event.data_out.mip_dual_bound))
        event.data_in.user_interrupt = stop.is_set()

    def run() -> None:
        try:
            highs.run()
        finally:
            highs.resetGlobalScheduler(False)
            news.put(None)

    highs.cbMipImprovingSolution.subscribe(improved)
    highs.cbMipInterrupt.subscribe(paused)
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(run)
        try:
            while (latest := news.get()) is not None:
                watch(*latest)
        finally:
            stop.set()
    running.result()

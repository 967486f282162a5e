"""The judges of a run, who give "safe" its one meaning."""

from collections.abc import Sequence

from .._types import Array
from ..deadline import Deadline
from ..model.problem import ChanceConstraint
from ..sl1qp.state import SampledProblem
from ..tuning import Estimate, Judge


class Judges:
    """One `Judge` for each chance constraint. A point is measured only once."""

    def __init__(self, chances: Sequence[ChanceConstraint], seed: int, deadline: Deadline) -> None:
        self._judges = [
            Judge(chance, seed=seed, index=index, stop=lambda: deadline.expired)
            for index, chance in enumerate(chances)
        ]
        self._measured: dict[bytes, list[Estimate]] = {}

    def __call__(self, problem: SampledProblem, x: Array) -> list[Estimate]:
        """Each constraint's risk at x, with the problem's tolerances for its rows."""
        tolerances = [problem.tolerance(owner) for owner in range(len(self._judges))]
        key = b"".join(part.tobytes() for part in (x, *tolerances))
        if key not in self._measured:
            pairs = zip(self._judges, tolerances, strict=True)
            self._measured[key] = [judge(x, tolerance) for judge, tolerance in pairs]
        return self._measured[key]

    def settle_for(self, problem: SampledProblem, x: Array) -> bool:
        """`Judge.settle_for` the risks at x, the safest point there is; true on a change."""
        pairs = zip(self._judges, self(problem, x), strict=True)
        changed = sum(not risk.safe and judge.settle_for(risk.failure) for judge, risk in pairs)
        if changed:
            self._measured.clear()
        return bool(changed)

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
        self._deadline = deadline
        self._measured: dict[bytes, list[Estimate]] = {}

    def __call__(self, problem: SampledProblem, x: Array) -> list[Estimate]:
        """Each constraint's risk at x, with the problem's tolerances for its rows."""
        if (estimates := self.recall(problem, x)) is None:
            estimates = [judge(x, problem.tolerance(k)) for k, judge in enumerate(self._judges)]
            if not self._deadline.expired:  # or they were cut short
                self._measured[self._key(problem, x)] = estimates
        return estimates

    def recall(self, problem: SampledProblem, x: Array) -> list[Estimate] | None:
        """The same without measuring; None unless x was measured in full before."""
        return self._measured.get(self._key(problem, x))

    def settle_for(self, problem: SampledProblem, x: Array) -> bool:
        """`Judge.settle_for` the risks at x, the safest point there is; true on a change."""
        pairs = zip(self._judges, self(problem, x), strict=True)
        changed = sum(not risk.safe and judge.settle_for(risk.failure) for judge, risk in pairs)
        if changed:
            self._measured.clear()
        return bool(changed)

    def _key(self, problem: SampledProblem, x: Array) -> bytes:
        tolerances = map(problem.tolerance, range(len(self._judges)))
        return b"".join(part.tobytes() for part in (x, *tolerances))

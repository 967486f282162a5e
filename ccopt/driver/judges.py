"""The judges of a run, who give "safe" its one meaning."""

from collections.abc import Collection, Sequence

from .._types import Array
from ..deadline import Deadline
from ..model.problem import ChanceConstraint
from ..model.recorded import Recorded
from ..risk.counting import Count, count_record
from ..risk.validation import summarise_count
from ..sl1qp.state import SampledProblem
from ..tuning import Estimate, Judge


class Judges:
    """One `Judge` for each chance constraint. A point is measured only once.

    Those whose record is used `whole` count the rows that were fitted to as well. `Fit.risks` adds
    the optimism of that.
    """

    def __init__(
        self,
        chances: Sequence[ChanceConstraint],
        seed: int,
        deadline: Deadline,
        whole: Collection[int] = (),
    ) -> None:
        self._judges = [
            Judge(chance, seed=seed, index=k, stop=lambda: deadline.expired, whole=k in whole)
            for k, chance in enumerate(chances)
        ]
        self._chances, self._deadline, self._whole = chances, deadline, whole
        self._measured: dict[bytes, list[Estimate]] = {}
        self._counted: dict[bytes, dict[int, Count]] = {}

    def __call__(self, problem: SampledProblem, x: Array) -> list[Estimate]:
        """Each constraint's risk at x, with the problem's tolerances for its rows."""
        if (estimates := self.recall(problem, x)) is None:
            counts = self.count(problem, x)
            estimates = [
                judge._estimate(summarise_count(counts[k]))
                if k in counts
                else judge(x, problem.tolerance(k))
                for k, judge in enumerate(self._judges)
            ]
            if not self._deadline.expired:  # or they were cut short
                self._measured[self._key(problem, x)] = estimates
        return estimates

    def count(self, problem: SampledProblem, x: Array) -> dict[int, Count]:
        """The failures at x on each record that is used whole."""
        if (key := self._key(problem, x)) not in self._counted:
            self._counted[key] = {
                k: count_record(chance, x, chance.scenarios, problem.tolerance(k))
                for k, chance in enumerate(self._chances)
                if k in self._whole and isinstance(chance.scenarios, Recorded)
            }
        return self._counted[key]

    def recall(self, problem: SampledProblem, x: Array) -> list[Estimate] | None:
        """The risks without measuring; None unless x was measured in full before."""
        return self._measured.get(self._key(problem, x))

    def settle_for(self, lowest: Sequence[Estimate]) -> bool:
        """`Judge.settle_for` the risks at the safest point there is; true on a change."""
        pairs = zip(self._judges, lowest, strict=True)
        changed = sum(not risk.safe and judge.settle_for(risk.failure) for judge, risk in pairs)
        if changed:
            self._measured.clear()
        return bool(changed)

    def _key(self, problem: SampledProblem, x: Array) -> bytes:
        tolerances = map(problem.tolerance, range(len(self._judges)))
        return b"".join(part.tobytes() for part in (x, *tolerances))

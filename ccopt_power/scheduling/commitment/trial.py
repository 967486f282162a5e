"""One commitment, with its periods solved as far as it takes to know what it costs."""

from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ...budget import Budget
from ...grid.horizon import Horizon
from ...methods.sharing import Guess
from ...study import Study
from ...switching import switched_off
from ..decomposition import Decomposition


class Trial:
    """A `status` of a horizon's commitment. Costs are those of the horizon, with its starts."""

    def __init__(
        self, horizon: Horizon, studies: Sequence[Study], status: Array, budget: Budget
    ) -> None:
        """Solve it without errors."""
        rules = horizon.commitment
        assert rules is not None
        self.status, self.start_cost = status, float(np.sum(rules.costs * rules.switches(status)))
        with budget.phase("commit"):
            pairs = zip(studies, status, strict=True)
            switched = [switched_off(study, rules.rows[own == 0]) for study, own in pairs]
            decided = horizon.under(status, [study.grid for study in switched])
        self.periods = Decomposition(decided, switched, budget)
        self._open = self.periods.solve_nominal()

    def with_errors(self, guesses: Sequence[Guess], ceiling: float = np.inf) -> "Trial":
        """Go on until there is a safe schedule, unless it would cost more than the `ceiling`."""
        if self._open:
            self.periods.share(guesses)
            if self.periods.best is None and self.periods.estimate + self.start_cost <= ceiling:
                self.refine()
        return self

    def refine(self) -> None:
        """Solve each period by the chosen method, unless that is done."""
        if self._open:
            self._open = False
            self.periods.refine()

    @property
    def nominal_cost(self) -> float:
        """Without errors; infinite if even that fails."""
        costs, weights = self.periods.nominal_costs, self.periods.horizon.emphasis
        return np.inf if costs is None else float(weights @ costs) + self.start_cost

    @property
    def cost(self) -> float:
        """An estimate of the expected cost; infinite if there is no safe schedule."""
        return np.inf if self.periods.best is None else self.periods.estimate + self.start_cost

    @property
    def modelled(self) -> float:
        """The same as the multi-period model has it, and so as a MIP would."""
        joint = self.periods.best and self.periods.joint
        return np.inf if not joint else joint.objective + self.start_cost

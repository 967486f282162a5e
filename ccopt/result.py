"""What a solve returns."""

from dataclasses import dataclass, field

import numpy as np

from ._types import Array
from .qp import QPStatistics
from .risk.validation import Validation
from .sl1qp.history import HEADER, Iteration, format_row
from .sl1qp.state import State
from .status import PointKind, Status


@dataclass(frozen=True, eq=False, kw_only=True)
class ChanceResult:
    """How one chance constraint was handled, and how it fared.

    Attributes:
        alpha: The allowed probability of failure, between 0 and 1.
        samples: N, the scenarios that the decision was fitted to.
        data: Where the scenarios came from, and how recorded ones were split.
        validation: The risk on scenarios that the fit did not see, or None.
        optimism: For a record that was cross-validated, by how much the share of its rows that
            fail at x understates the risk. `validation` includes it. None if the search ended
            before it was measured; zero for other scenarios.
        epsilon: The smoothing width ε, in standard deviations of a row (in the rows' own units if
            `Options.scale_rows` is off). None for a baseline, or if no row is random.
        t: The limit on the smooth quantile, in the units of ε.
        quantile: The smooth quantile at x on the fitting sample, in the units of ε.
        multiplier: λ: the fall in the objective for each unit added to t.
        risk_price: The objective's rate of fall as α rises; None unless the search converged.
        row_multipliers: The fall in the objective for each unit by which a row is relaxed, (m,).
    """

    alpha: float
    samples: int
    data: str
    validation: Validation | None
    optimism: float | None = 0.0
    epsilon: float | None = None
    t: float | None = None
    quantile: float | None = None
    multiplier: float = 0.0
    risk_price: float | None = None
    row_multipliers: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """The decision, why the solver stopped, and the evidence. Check `success` before using x.

    Attributes:
        x: The decision, (n,).
        objective: The objective's value at x.
        status: The outcome, with validation taken into account.
        message: The outcome in words, with its cause and any advice.
        stop_reason: Why the search ended, before validation: "converged", or the name of a
            `Status`.
        point_kind: What is known of x: optimal, feasible, infeasible or unknown.
        fit: What stood in for the chance constraints: "sample", "importance sample", "allocation"
            or "sample MIP"; from a baseline also "scenario approach" or "CVaR". It is "none" if
            nothing was solved.
        chance: One entry for each chance constraint.
        constraint_multipliers: An array for each linear or nonlinear constraint, with an entry for
            each of its rows: positive at an upper limit, negative at a lower one. In units of the
            objective for each unit of the row.
        bound_multipliers: The same for the bounds, (n,). Integer variables are held for all the
            multipliers, and their own are zero.
        mip_gap: If a mixed-integer program made the choice, the gap that it left: by what share of
            the objective another choice may be cheaper on its sample. Otherwise None.
        history: Every iteration, in order.
        qp: What the QPs cost.
        seconds: The wall-clock time of the whole call.
    """

    x: Array
    objective: float
    status: Status
    message: str
    stop_reason: str = "converged"
    point_kind: PointKind = PointKind.UNKNOWN
    fit: str = "none"
    chance: tuple[ChanceResult, ...]
    constraint_multipliers: tuple[Array, ...]
    bound_multipliers: Array
    mip_gap: float | None = None
    history: tuple[Iteration, ...]
    qp: QPStatistics
    seconds: float
    _state: State | None = None

    @property
    def success(self) -> bool:
        """Whether the status is `SOLVED`."""
        return self.status is Status.SOLVED

    @property
    def validation(self) -> Validation | None:
        """The validation of the chance constraint; of several, the one closest to its target."""
        checked = [(c.validation, c.alpha) for c in self.chance if c.validation is not None]
        return max(checked, key=lambda v: (1 - v[0].probability) / v[1])[0] if checked else None

    def log(self) -> str:
        """The iterations as a table."""
        return "\n".join([HEADER, *map(format_row, self.history)])

    def __repr__(self) -> str:
        lines = [
            ("status", f"{self.status}: {self.message}"),
            ("point", f"{self.point_kind}; stop reason: {self.stop_reason}; fit: {self.fit}"),
            ("objective", f"{self.objective:.8g}"),
            ("x", np.array2string(self.x, 10_000, precision=5, threshold=10, edgeitems=4)),
        ]
        for index, chance in enumerate(self.chance):
            label = f"[{index}]" if len(self.chance) > 1 else ""
            validation = chance.validation
            target = f"target {1 - chance.alpha:.12g}"
            lines.append((f"probability{label}", f"{validation or 'not validated'}; {target}"))
            if validation is not None and validation.row_shares.any():
                lines.append(("  failures", describe_shares(validation)))
            smoothing = f"; ε = {chance.epsilon:.3g}, t = {chance.t:.3g}" if chance.epsilon else ""
            lines.append(("  scenarios", chance.data + smoothing))
        if self.mip_gap is not None:
            lines.append(("MIP gap", f"{self.mip_gap:.2%}"))
        effort = f"{len(self.history)} iterations, {self.qp.solves} QPs by {self.qp.backend}"
        effort += f" ({self.qp.fallbacks} handed to another)" if self.qp.fallbacks else ""
        lines.append(("effort", f"{effort}, {self.seconds:.2f} s"))
        return "\n".join(f"{name:<15}{text}" for name, text in lines)


def describe_shares(validation: Validation) -> str:
    """The rows that fail most, with their shares."""
    shares = validation.row_shares
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    text = ", ".join(f"row {row} {shares[row]:.0%}" for row in order[:4])
    return text + (f" and {len(order) - 4} more" if len(order) > 4 else "")

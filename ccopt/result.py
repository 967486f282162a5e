"""What a solve returns."""

from dataclasses import dataclass, field

import numpy as np

from ._types import Array
from .qp import QPStatistics
from .sl1qp.history import Iteration, format_table
from .sl1qp.state import State
from .status import Status
from .validation import Validation


@dataclass(frozen=True, eq=False, kw_only=True)
class ChanceResult:
    """How one chance constraint was handled, and how it fared."""

    alpha: float
    samples: int
    """N, the scenarios that the decision was fitted to."""
    data: str
    """Where the scenarios came from, and how recorded ones were split."""
    validation: Validation | None
    """From scenarios that neither the fit nor the tuning saw."""
    epsilon: float | None = None
    t: float | None = None
    quantile: float | None = None
    """Q_ε at x on the fitting sample."""
    multiplier: float = 0.0
    """λ: the fall in the objective for each unit added to t."""
    risk_price: float | None = None
    """The fall in the objective for each unit added to α, at the margin."""
    row_multipliers: Array = field(default_factory=lambda: np.zeros(0))
    """The fall in the objective for each unit by which a row's limit is relaxed."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """The decision, why the solver stopped, and the evidence. Check `success` before using x."""

    x: Array
    objective: float
    status: Status
    message: str
    chance: tuple[ChanceResult, ...]
    """One entry for each chance constraint."""
    constraint_multipliers: tuple[Array, ...]
    """For each `LinearConstraint`: positive at an upper limit, negative at a lower one."""
    bound_multipliers: Array
    """With the same signs."""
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
        return format_table(self.history)

    def __repr__(self) -> str:
        lines = [
            ("status", f"{self.status}: {self.message}"),
            ("objective", f"{self.objective:.8g}"),
            ("x", np.array2string(self.x, 10_000, precision=5, threshold=10, edgeitems=4)),
        ]
        for index, chance in enumerate(self.chance):
            label = f"[{index}]" if len(self.chance) > 1 else ""
            found = chance.validation
            target = f"target {1 - chance.alpha:g}"
            lines.append((f"probability{label}", f"{found or 'not validated'}; {target}"))
            if found is not None and found.row_shares.any():
                lines.append(("  failures", describe_shares(found)))
            smoothing = (
                "" if chance.t is None else f"; ε = {chance.epsilon:.3g}, t = {chance.t:.3g}"
            )
            lines.append(("  scenarios", chance.data + smoothing))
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

"""Automatic choice of the exact penalty π."""

from dataclasses import dataclass

import numpy as np

from .._types import Array, Mask

_MARGIN = 1.3  # π over λ. Near 2, the constraint's curvature would cancel a Newton step's gain.
_HEADROOM = 10.0
_CEILING = 1e7  # over the first estimate; beyond it the objective no longer matters


@dataclass(frozen=True, eq=False)
class Penalty:
    """π for each constraint.

    The QP is solved with ten times π. Where it then meets its linearised constraint, the step is
    also the minimiser for any π above the multiplier λ, so π settles just above λ. Where it does
    not, λ is the QP's penalty itself, and π rises tenfold.
    """

    merit: Array
    reference: Array
    """The first estimate: the objective's slope over the constraint's."""

    @classmethod
    def first(cls, reference: Array) -> "Penalty":
        """The penalty of a solve's first iteration."""
        return cls(10 * reference, reference)

    @property
    def in_qp(self) -> Array:
        """The price of the slack w in the QP."""
        return np.minimum(_HEADROOM * self.merit, _CEILING * self.reference)

    @property
    def exhausted(self) -> Mask:
        """Where π can rise no further."""
        return self.merit >= _CEILING * self.reference

    def matched(self, multipliers: Array) -> "Penalty":
        """π just above the multipliers of a first QP, for the constraints that bind in it."""
        binding = multipliers > 1e-3 * self.reference
        return Penalty(np.where(binding, _MARGIN * multipliers, self.merit), self.reference)

    def raised(self, multipliers: Array) -> "Penalty":
        """π for judging a step with these multipliers: at most the QP's own."""
        needed = np.minimum(_MARGIN * multipliers, self.in_qp)
        return Penalty(np.maximum(self.merit, needed), self.reference)

    def relaxed(self, multipliers: Array, accepted: bool, far: Mask) -> "Penalty":
        """π brought most of the way down to what these multipliers need.

        A rejected step that never met a constraint says nothing about that constraint's price,
        and nor does any step where the point is still `far` from feasible.
        """
        needed = np.maximum(_MARGIN * multipliers, self.reference / _CEILING)
        lowered = np.minimum(self.merit, np.maximum(needed, 0.2 * self.merit))
        active = multipliers > 1e-6 * self.merit
        lowered = np.where(active, np.minimum(lowered, _HEADROOM * needed), lowered)
        return Penalty(np.where((active | accepted) & ~far, lowered, self.merit), self.reference)

"""Automatic choice of the exact penalty π."""

from dataclasses import dataclass

import numpy as np

from .. import constants as const
from .._types import Array, Mask


@dataclass(frozen=True, eq=False)
class Penalty:
    """π for each constraint.

    The QP is solved with ten times π. Where it then meets its linearised constraint, the step is
    also the minimiser for any π above the multiplier λ, so π settles just above λ. Where it does
    not, λ is the QP's penalty itself, and π rises tenfold.
    """

    merit: Array
    """π in the penalty function, which judges a step."""
    reference: Array
    """The first estimate: the objective's slope over the constraint's."""

    @property
    def _ceiling(self) -> Array:
        return const.PENALTY_CEILING * self.reference

    @property
    def in_qp(self) -> Array:
        """The price of the slack w in the QP."""
        return np.minimum(const.PENALTY_HEADROOM * self.merit, self._ceiling)

    @property
    def exhausted(self) -> Mask:
        """Where π can rise no further."""
        return self.merit >= self._ceiling

    @property
    def informative(self) -> bool:
        """Whether every π reflects a multiplier: none has decayed or reached its ceiling."""
        decayed = self.merit <= const.BINDING_MULTIPLIER * self.reference
        return not (decayed | self.exhausted).any()

    def matched(self, multipliers: Array) -> "Penalty":
        """π just above the multipliers of a first QP, for the constraints that bind in it."""
        binding = multipliers > const.BINDING_MULTIPLIER * self.reference
        merit = np.where(binding, const.PENALTY_FACTOR * multipliers, self.merit)
        return Penalty(merit, self.reference)

    def raised(self, multipliers: Array) -> "Penalty":
        """π for judging a step with these multipliers: at most the QP's own."""
        needed = np.minimum(const.PENALTY_FACTOR * multipliers, self.in_qp)
        return Penalty(np.maximum(self.merit, needed), self.reference)

    def relaxed(self, multipliers: Array, accepted: bool, far: Mask) -> "Penalty":
        """π brought most of the way down to what these multipliers need.

        π is left alone where λ says nothing about it: for a constraint that was inactive in a
        rejected step, and for one that is still `far` from being met.
        """
        floor = self.reference / const.PENALTY_CEILING
        needed = np.maximum(const.PENALTY_FACTOR * multipliers, floor)
        lowered = np.minimum(self.merit, np.maximum(needed, const.PENALTY_DECAY * self.merit))
        active = multipliers > const.ACTIVE_MULTIPLIER * self.merit
        lowered = np.where(active, np.minimum(lowered, const.PENALTY_HEADROOM * needed), lowered)
        return Penalty(np.where((active | accepted) & ~far, lowered, self.merit), self.reference)

"""Automatic choice of the exact penalty π."""

from dataclasses import dataclass

import numpy as np

from .._types import Array, Mask

PENALTY_FACTOR = 1.3  # π over λ; near 2, curvature would cancel the gain of a Newton step
PENALTY_HEADROOM = 10.0  # the QP's penalty over π, so that the QP reveals a λ above π
PENALTY_CEILING = 1e7  # π over its first estimate, beyond which the objective no longer counts
PENALTY_DECAY = 0.2  # π falls gradually, or it would oscillate
FIRST_PENALTY = 10  # the first π over the estimate of λ, which is rough
PROBING_PENALTY = 1e3  # the factor on π in a QP that only measures λ, so must not be elastic
ACTIVE_MULTIPLIER = 1e-6  # of π; a smaller λ is the back end's rounding
BINDING_MULTIPLIER = 1e-3  # of its estimate; a smaller λ is too small to set π by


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
        return PENALTY_CEILING * self.reference

    @property
    def in_qp(self) -> Array:
        """The price of the slack w in the QP."""
        return np.minimum(PENALTY_HEADROOM * self.merit, self._ceiling)

    @property
    def exhausted(self) -> Mask:
        """Where π can rise no further."""
        return self.merit >= self._ceiling

    @property
    def informative(self) -> bool:
        """Whether every π reflects a multiplier: none has decayed or reached its ceiling."""
        decayed = self.merit <= BINDING_MULTIPLIER * self.reference
        return not (decayed | self.exhausted).any()

    def match(self, multipliers: Array) -> "Penalty":
        """π just above the multipliers of a first QP, for the constraints that bind in it."""
        binding = multipliers > BINDING_MULTIPLIER * self.reference
        merit = np.where(binding, PENALTY_FACTOR * multipliers, self.merit)
        return Penalty(merit, self.reference)

    def raise_for(self, multipliers: Array) -> "Penalty":
        """π for judging a step with these multipliers: at most the QP's own."""
        needed = np.minimum(PENALTY_FACTOR * multipliers, self.in_qp)
        return Penalty(np.maximum(self.merit, needed), self.reference)

    def relax(self, multipliers: Array, accepted: bool, far: Mask) -> "Penalty":
        """π brought most of the way down to what these multipliers need.

        π is left alone where λ says nothing about it: for a constraint that was inactive in a
        rejected step, and for one that is still `far` from being met.
        """
        floor = self.reference / PENALTY_CEILING
        needed = np.maximum(PENALTY_FACTOR * multipliers, floor)
        lowered = np.minimum(self.merit, np.maximum(needed, PENALTY_DECAY * self.merit))
        active = multipliers > ACTIVE_MULTIPLIER * self.merit
        lowered = np.where(active, np.minimum(lowered, PENALTY_HEADROOM * needed), lowered)
        return Penalty(np.where((active | accepted) & ~far, lowered, self.merit), self.reference)

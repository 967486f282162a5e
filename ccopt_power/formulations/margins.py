"""What each period asks of the multi-period QP."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._types import Array
from ..grid.limits import Limits
from ..study import Study
from .linearised import Linearised


@dataclass(frozen=True, eq=False)
class Margins:
    """One period's study, and the room that its errors need. By default they need none."""

    study: Study
    of: Callable[[Limits], Array] = field(default=lambda limits: np.zeros(len(limits)))
    """The MW to keep clear of each limit at zero error."""
    reach: Array | float = 0.0
    """For each meter, a bound on its part in those margins."""
    mean: Array | float = 0.0
    """How far the units' expected outputs are above those at zero error."""
    reserve: Array | float = 0.0
    """The MW that they hold upward and downward, which count towards ramps: (2, units)."""
    sharing: Linearised | None = None
    """If the QP is to choose the factors and margins itself. `of` then only finds its limits."""
    pieces: Limits | None = None
    """Of the limits that bend, the pieces that carry the period's risk, if it has been solved."""

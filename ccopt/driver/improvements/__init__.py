"""The improvements, in the order in which they are tried.

Each takes the incumbent, and gives another answer or None. `solve` keeps the better of the two.
"""

from collections.abc import Callable

from ..fit import Answer
from .atoms import move_onto_atoms
from .lumps import choose_lumps
from .polish import set_the_rest
from .refits import fit_sample_instead, narrow_window
from .restarts import try_other_starts
from .rounding import round_relaxation
from .runaway import correct_alpha
from .smoothing import choose_smoothing

IMPROVEMENTS: tuple[Callable[[Answer], Answer | None], ...] = (
    round_relaxation,  # integers with a wide range have random coefficients
    set_the_rest,  # a program has chosen the integers
    fit_sample_instead,  # an allocation did not settle, or found no safe point
    choose_lumps,  # the risk comes in lumps
    correct_alpha,  # the answer ran away with the sample's error
    try_other_starts,  # no safe point was found
    narrow_window,  # a rare failure has a thinner tail than its spread says
    choose_smoothing,  # cross-validation shows that a record is better served by another ε
    move_onto_atoms,  # the scenarios are discrete
)

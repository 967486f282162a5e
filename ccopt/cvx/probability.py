"""`prob(...) >= p`: a joint chance constraint."""

import numbers
from dataclasses import dataclass
from typing import Any, NoReturn

import cvxpy as cp

from .checks import EQUALITIES, excess, quote, require_linear
from .randoms import randoms_in


@dataclass(frozen=True, eq=False)
class Chance:
    """Every entry of `rows` is at most zero, with probability at least `level`."""

    rows: tuple[Any, ...]
    level: Any

    @property
    def alpha(self) -> float:
        """The allowed probability of failure."""
        level = self.level.value if isinstance(self.level, cp.Expression) else self.level
        if level is None or not 0 < level < 1:
            raise ValueError(f"p in prob(...) >= p must lie strictly between 0 and 1, not {level}")
        return round(1 - float(level), 15)  # so that 0.9 gives 0.1, not 0.09999999999999998

    def __bool__(self) -> NoReturn:
        raise TypeError("prob(...) >= p is a constraint: it has no truth value, and cannot chain")


class _Probability:
    __array_ufunc__ = None  # so that NumPy leaves `p <= prob(...)` to `__ge__`

    def __init__(self, rows: tuple[Any, ...]) -> None:
        self._rows = rows

    def __ge__(self, level: Any) -> Chance:
        chance = Chance(self._rows, level)
        if isinstance(level, numbers.Real):
            _ = chance.alpha
        elif not (isinstance(level, cp.Expression) and level.shape == () and level.is_constant()):
            raise TypeError(f"p in prob(...) >= p must be a number or a Parameter: {quote(level)}")
        elif randoms_in(level):
            raise ValueError("p in prob(...) >= p cannot be a Random")
        return chance

    def _other_comparison(self, _: Any) -> NoReturn:
        raise ValueError("only prob(...) >= p is supported, not <=, ==, < or >")

    def _arithmetic(self, *_: Any) -> NoReturn:
        raise TypeError("prob(...) cannot be part of an expression; write prob(...) >= p")

    __le__ = __lt__ = __gt__ = __eq__ = _other_comparison
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _arithmetic
    __neg__ = __truediv__ = __float__ = _arithmetic


def prob(*constraints: Any) -> Any:
    """The probability that all the constraints hold together. Write `prob(...) >= p`.

    p is a number or a CVXPY `Parameter`, strictly between 0 and 1.

    Args:
        *constraints: CVXPY inequalities, or lists of them. `Random`s enter affinely, or through
            `abs`, `max` and their kin where that is convex. The entries, row by row and in order,
            are the rows that a result speaks of; one with such a function of a `Random` is a row
            for each linear piece.
    """
    listed = [c for g in constraints for c in (g if isinstance(g, list | tuple) else [g])]
    rows = []
    for index, constraint in enumerate(listed):
        place = f"constraint {index} of prob"
        if isinstance(constraint, EQUALITIES):
            raise ValueError(f"{place} is an equality; prob takes only inequalities")
        require_linear(constraint, place)
        rows.append(excess(constraint, place))
    if not randoms_in(*rows):
        raise ValueError("prob has no Random in it; list certain constraints outside prob")
    return _Probability(tuple(rows))


def require_compared(constraint: Any, place: str) -> None:
    """Raise for a `prob(...)` that lacks its `>= p`."""
    if isinstance(constraint, _Probability):
        raise TypeError(f"{place} is a probability, not a constraint; write prob(...) >= p")

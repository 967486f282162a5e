"""The blocks of ramps and of sums, which tie the periods of the multi-period model together."""

from typing import Any, NamedTuple

import numpy as np

from .._types import Array, Indices, Mask
from ..grid.horizon import HorizonSum, Ramps
from . import opf
from .model import Model, Term


class ByRow(NamedTuple):
    """MW in each period and row of the grid: a constant, plus a multiple of a variable unless that
    is −1."""

    constant: Array
    variables: Indices
    multiple: Array

    @classmethod
    def of(cls, constant: Array) -> "ByRow":
        """Without variables so far."""
        return cls(constant, np.full(constant.shape, -1), np.ones(constant.shape))

    def term(self, index: Any, weights: Array | float) -> Term:
        """The variables at an index, with these weights."""
        variables = self.variables[index]
        return weights * self.multiple[index] * (variables >= 0), variables.clip(min=0)

    def value(self, x: Array) -> Array:
        """At a point of the model."""
        return self.constant + self.multiple * self.pick(x)

    def pick(self, values: Array) -> Array:
        """The variables' entries of a vector like x, and zero where there is no variable."""
        return np.append(values, 0.0)[self.variables]


def add_ramps(
    model: Model, ramps: Ramps, stated: Mask, output: ByRow, reserve: ByRow, elastic: float
) -> None:
    """From anywhere in one period's reserve range to anywhere in the next's.

    There is a block ("ramps", period, way) for up and for down, with a row for each row of the
    grid. Only the `stated` ones have a limit.
    """
    for period, way in np.ndindex(stated.shape[:2]):
        sign, most = ((1.0, ramps.up), (-1.0, ramps.down))[way]
        before = output.constant[period - 1] if period else ramps.initial
        room = most[period] - sign * (output.constant[period] - before)
        room -= reserve.constant[period, way]
        terms = [output.term(period, sign), reserve.term((period, way), 1.0)]
        if period:
            room -= reserve.constant[period - 1, 1 - way]
            terms += [output.term(period - 1, -sign), reserve.term((period - 1, 1 - way), 1.0)]
        room = np.where(np.isfinite(room) & stated[period, way], room, np.inf)
        model.add_constraints(("ramps", period, way), terms, -np.inf, room)
        opf.add_slack(model, ("ramps", period, way), elastic, np.zeros(len(room), dtype=np.intp))


def add_sum(
    model: Model,
    number: int,
    each: HorizonSum,
    summed: tuple[ByRow, ByRow],
    more: list[Term],
    elastic: float,
) -> None:
    """The block ("sum", number) on the expected outputs, the final energy of storage and `more`
    terms: a row for its upper limit and one for its lower, both divided by its size."""
    expected, energy = summed
    known = np.sum(each.outputs * expected.constant) + each.stored @ energy.constant + each.constant
    signs = np.array([1.0, -1.0]) / each.size
    parts = expected.term(..., each.outputs), energy.term(..., each.stored), *more
    terms = [(np.outer(signs, weights), variables.ravel()) for weights, variables in parts]
    room = signs * (np.array([each.upper, each.lower]) - known)
    model.add_constraints(("sum", number), terms, -np.inf, room)
    opf.add_slack(model, ("sum", number), elastic, np.zeros(2, dtype=np.intp))

"""A CVXPY model as a `ccopt.Problem`, and the way back to its variables and constraints."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .._checks import as_array, finite_vector, require_finite
from .._types import Array, Mask
from ..model.problem import ChanceConstraint, Problem
from ..model.recorded import Recorded
from ..result import Result
from .checks import EQUALITIES, excess
from .expectation import Expectation
from .integers import Integers
from .joining import join_randoms
from .linear import Linear
from .moments import Moments
from .probability import Chance
from .products import Pieces
from .randoms import randoms_in
from .records import Records
from .standard import Standard


class Translation:
    """`problem` is over the entries of `variables`, followed by those that CVXPY adds."""

    def __init__(
        self, cost: Any, constraints: Sequence[Any], variables: Sequence[Any], seed: int
    ) -> None:
        self._cost, self._constraints, self._variables = cost, constraints, variables
        chances = [constraint for constraint in constraints if isinstance(constraint, Chance)]
        self._records = Records([randoms_in(*c.rows) for c in chances], randoms_in(cost))
        self._seed, self._sources = seed, list[Any]()
        self._integers = Integers(variables)
        self._refitted: dict[bytes, Problem] = {}
        moments = self._translate({})
        self.notes = list(moments.notes)
        crossed = (s for s in self._sources if isinstance(s, Recorded) and s.parts is None)
        if any(len(record) // record._repeats in moments.lengths for record in crossed):
            self.problem._without = self._without

    def _without(self, left_out: Mapping[int, Mask]) -> Problem:
        """The problem with the objective's moments from the other rows of the records."""
        key = b"".join(np.packbits(rows).tobytes() for rows in left_out.values())
        if key not in self._refitted:
            other = copy.copy(self)
            with suppress(ValueError):  # if those means make the cost concave, keep the others
                other._translate(left_out)
            self._refitted[key] = other.problem
        return self._refitted[key]

    def _translate(self, left_out: Mapping[int, Mask]) -> Moments:
        """Make `problem`. Its objective does not see the rows `left_out` of a `prob`'s record."""
        cost, constraints, standard = self._cost, self._constraints, Standard(self._integers)
        tags = [standard.tag(variable) for variable in self._variables]
        pieces, alphas, certain = [], [], {}
        for index, constraint in enumerate(constraints):
            place = f"constraints[{index}]"
            if isinstance(constraint, Chance):
                pieces.append(Pieces(constraint.rows, standard, place))
                alphas.append(constraint.alpha)
            else:
                equal = isinstance(constraint, EQUALITIES)
                certain[index] = standard.tag(excess(constraint, place), affine=equal)
        sources = self._sources = self._sources or [
            join_randoms(piece.randoms, self._records, alpha, self._seed)
            for piece, alpha in zip(pieces, alphas, strict=True)
        ]
        seen = {}
        for index, record in enumerate(sources):
            if isinstance(record, Recorded) and (record.parts is not None or index in left_out):
                kept = ~left_out[index] if record.parts is None else record.parts < 2
                seen[len(record) // record._repeats] = kept[:: record._repeats]
        moments = Moments(self._records, seen)
        expected = Expectation(cost, moments, standard)
        standard.reduce(expected.at_means)

        decided = standard.untagged.copy()
        decided[np.concatenate([expected.helpers(), *(piece.helpers() for piece in pieces)])] = (
            False
        )
        if standard.all.matrix[standard.other_rows][:, ~decided].nnz:
            raise ValueError(
                "an operation on a Random is not supported: CVXPY adds variables for it"
            )
        entries = standard.read(*tags).matrix
        order = np.r_[entries.indices, np.flatnonzero(decided)]
        columns = order[np.sort(np.unique(order, return_index=True)[1])]
        self._entries = entries[:, columns]

        self._certain = [(standard.rows(tag), tag.shape) for tag in certain.values()]
        groups = [standard.rows()] * len(constraints) + [standard.other_rows]
        for index, (rows, _) in zip(certain, self._certain, strict=True):
            groups[index] = rows
        matrix, offset = standard.all
        self._linear = Linear(matrix[:, columns], -offset, standard.equal, groups)
        whole, boolean = (
            self._entries.T @ rows > 0 for rows in (self._integers.whole, self._integers.boolean)
        )
        lb, ub = self._linear.bounds.lb, self._linear.bounds.ub
        chance = zip(pieces, sources, alphas, strict=True)
        self.problem = Problem(
            expected.quadratic(columns),
            [ChanceConstraint(piece.rows(columns), *rest) for piece, *rest in chance],
            self._linear.constraints,
            Bounds(np.where(boolean, lb.clip(min=0), lb), np.where(boolean, ub.clip(max=1), ub)),
            integrality=whole,
        )
        return moments

    def start(self, x0: Any) -> Array:
        """The solver's point from a result's `x`, or from the values of some variables."""
        if not isinstance(x0, Mapping):
            return finite_vector("x0", x0, self._entries.shape[1])
        given = {getattr(variable, "id", None): value for variable, value in x0.items()}
        values = []
        for variable in self._variables:
            name = f"x0[{variable.name()}]"
            value = as_array(name, given.pop(variable.id, 0.0))
            if value.shape not in ((), variable.shape):
                raise ValueError(f"{name} has shape {value.shape}; expected {variable.shape}")
            require_finite(name, value)
            values.append(np.broadcast_to(value, variable.shape).ravel())
        if given:
            raise ValueError("x0 has a key that is not a variable of the problem")
        return self._entries.T @ np.concatenate(values) / self._entries.sum(axis=0).clip(min=1)

    def values(self, x: Array) -> list[Array]:
        """The value of each variable at the solver's point."""
        parts = np.split(self._entries @ x, np.cumsum([v.size for v in self._variables])[:-1])
        return [part.reshape(v.shape) for part, v in zip(parts, self._variables, strict=True)]

    def multipliers(self, result: Result) -> tuple[Array, ...]:
        """Those of each constraint outside `prob`, in its shape."""
        by_row = self._linear.multipliers(result)
        return tuple(by_row[rows].reshape(shape) for rows, shape in self._certain)

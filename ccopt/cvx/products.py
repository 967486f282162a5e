"""Takes the rows of a `prob` apart into affine pieces, which CVXPY can reduce to matrices.

Each `Random`, each product of a random factor with a variable one, and each kink is replaced by a
new variable. What is left is affine, and so are the two factors of each product.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.binary_operators import MulExpression

from .._checks import require_finite
from .._types import Indices
from .checks import quote
from .kinks import KINKED, Kink, add_kink, expand_kinks, expand_norm
from .randoms import Random, randoms_in
from .rows import BilinearRows, Terms
from .standard import Standard


class _Product(NamedTuple):
    """Entry `pairs[0]` of `result` sums entry `pairs[1]` of `random` × `pairs[2]` of `decided`."""

    result: Any
    random: Any
    decided: Any
    pairs: Indices


class Pieces:
    """Adds random expressions to a standard form, and reads their rows once that is reduced."""

    def __init__(self, rows: Sequence[Any], standard: Standard, place: str) -> None:
        self._standard, self._place = standard, place
        self.randoms = randoms_in(*rows)
        self._stand_ins = {random.id: cp.Variable(random.shape) for random in self.randoms}
        self._products: list[_Product] = []
        self._kinks: list[Kink] = []
        self._done: dict[int, tuple[Any, Any]] = {}  # holds each node, so that its id stays its own
        for stand_in in self._stand_ins.values():
            standard.tag(stand_in)
        self._tags = [standard.tag(self._affine(row)) for row in rows]

    def _affine(self, node: Any) -> Any:
        if id(node) not in self._done:
            self._done[id(node)] = node, self._replace_node(node)
        return self._done[id(node)][1]

    def _replace_node(self, node: Any) -> Any:
        if isinstance(node, Random):
            return self._stand_ins[node.id]
        if not randoms_in(node):
            if node.is_affine():
                return node
            bound = cp.Variable(node.shape)  # the row is convex, so it gains from a tight bound
            self._standard.add(node <= bound if node.is_convex() else node >= bound)
            return bound
        node = expand_norm(node)
        args = [self._affine(arg) for arg in node.args]
        if isinstance(node, KINKED):
            self._kinks.append(add_kink(node, args, self._standard))
            return self._kinks[-1].result
        if isinstance(node, cp.cumsum):
            return _running_sum(node, args[0])
        if isinstance(node, MulExpression | cp.kron) and not any(a.is_constant() for a in args):
            return self._product(node, args)
        if not (replaced := node.copy(args)).is_affine():
            raise ValueError(
                f"{self._place} multiplies a Random by a variable in {type(node).__name__}: "
                f"{quote(node)}; use @, multiply or kron"
            )
        return replaced

    def _product(self, node: Any, args: list[Any]) -> Any:
        pairs, result = _pairs(node), cp.Variable(node.shape)
        if not randoms_in(node.args[0]):
            args, pairs = args[::-1], pairs[[0, 2, 1]]
        random, decided = map(self._standard.tag, args)
        self._standard.tag(result)
        self._products.append(_Product(result, random, decided, pairs))
        return result

    def helpers(self) -> Indices:
        """The standard form's columns that stand for random values, products and kinks."""
        results = [part.result for part in self._products] + [part.result for part in self._kinks]
        return self._standard.columns(*self._stand_ins.values(), *results)

    def rows(self, decisions: Indices) -> BilinearRows:
        """The rows as functions of the scenario, and of these columns of the standard form."""
        read, columns = self._standard.read, self._standard.columns
        random = columns(*self._stand_ins.values())
        results = columns(*(product.result for product in self._products))
        whole = expand_kinks(read(*self._tags), self._kinks, self._standard, self._place)
        left, right = (read(*(p[side] for p in self._products)) for side in (1, 2))
        for piece in (whole, left, right):
            for part in piece:
                require_finite(f"a constant in {self._place}: entry ", part)
        pairs, starts = [np.zeros((3, 0), dtype=np.intp)], np.zeros((3, 1), dtype=np.intp)
        for product in self._products:
            pairs.append(product.pairs + starts)
            starts = starts + np.array([[part.size] for part in product[:3]])
        entry, first, second = np.hstack(pairs)
        places = entry, np.arange(len(entry))
        sums = sp.csr_array((np.ones(len(entry)), places), shape=(len(results), len(entry)))
        used = sp.coo_array(whole.matrix[:, results] @ sums)
        row, first, second, weight = used.row, first[used.col], second[used.col], used.data

        # (Gξ + g)(Ex + e) = Gξ·Ex + g·Ex + e·Gξ + g·e, and only the first is a true product.
        features, meters = left.matrix[:, random], right.matrix[:, decisions]
        count, by_g = len(whole.offset), weight * left.offset[first]
        on_meters = sp.csr_array((by_g, (row, second)), shape=(count, meters.shape[0]))
        by_e = weight * right.offset[second]
        on_features = sp.csr_array((by_e, (row, first)), shape=(count, features.shape[0]))
        return BilinearRows(
            whole.matrix[:, decisions] + on_meters @ meters,
            whole.offset + on_meters @ right.offset,
            whole.matrix[:, random] + on_features @ features,
            Terms(row, first, second, weight, features, meters),
        )


def _pairs(product: Any) -> Indices:
    """For each scalar multiplication, its entry of the result and of the two factors: (3, K)."""
    left, right = (np.arange(arg.size).reshape(arg.shape) for arg in product.args)
    if isinstance(product, cp.kron):
        left, right = np.kron(left, np.ones_like(right)), np.kron(np.ones_like(left), right)
    if isinstance(product, cp.kron | cp.multiply) or not (left.ndim and right.ndim):
        left, right = left[..., None], right[..., None]
    else:  # a matrix product, with the axis that it sums over put last
        left = np.atleast_2d(left)[..., :, None, :]
        right = (np.swapaxes(right, -1, -2) if right.ndim > 1 else right[None])[..., None, :, :]
    left, right = np.broadcast_arrays(left, right)
    return np.array([np.arange(left.size) // left.shape[-1], left.ravel(), right.ravel()])


def _running_sum(node: Any, argument: Any) -> Any:
    """`cumsum` as a matrix. CVXPY would add variables, and they would differ in each scenario."""
    lengths = argument.shape if node.axis is not None and argument.ndim else (argument.size,)
    axis = (node.axis or 0) % len(lengths)
    before, after = (sp.eye(math.prod(part)) for part in (lengths[:axis], lengths[axis + 1 :]))
    matrix = sp.kron(sp.kron(before, sp.csr_array(np.tri(lengths[axis]))), after, format="csc")
    return cp.reshape(cp.Constant(matrix) @ cp.vec(argument, order="C"), node.shape, order="C")

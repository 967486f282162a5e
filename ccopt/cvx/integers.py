"""Integer and boolean variables. CVXPY compiles their continuous twins, as it does a QP."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.matrix_stuffing import extract_mip_idx

from .._types import Mask


class Integers:
    """Which entries of some variables are `whole`, and which of those `boolean`, row by row."""

    def __init__(self, variables: Sequence[Any]) -> None:
        boolean, integer = zip(*map(_entries, variables), strict=True)
        self.boolean: Mask = np.concatenate(boolean)
        self.whole: Mask = self.boolean | np.concatenate(integer)
        marked = zip(variables, boolean, integer, strict=True)
        self._twins = {id(v): _twin(v, b) for v, b, i in marked if (b | i).any()}

    def relax(self, part: Any) -> Any:
        """An expression or a constraint over the twins."""
        return part.tree_copy(self._twins) if self._twins else part


def _entries(variable: Any) -> tuple[Mask, Mask]:
    """Its boolean entries, and its integer ones. CVXPY numbers them column by column."""
    masks = np.zeros((2, variable.size), dtype=bool)
    for mask, places in zip(masks, extract_mip_idx([variable]), strict=True):
        mask[np.ravel(places).astype(np.intp)] = True
    boolean, integer = (mask.reshape(variable.shape, order="F").ravel() for mask in masks)
    return boolean, integer


def _twin(variable: Any, boolean: Mask) -> Any:
    kept = {name: value for name, value in variable.attributes.items() if value is not False}
    kept = {name: value for name, value in kept.items() if name not in ("boolean", "integer")}
    if boolean.all() and not any(value is not None for value in kept.values()):
        kept = {"nonneg": True}  # the rules of convexity may have used its sign
    return cp.Variable(variable.shape, name=variable.name(), **kept)

"""Plants that follow the weather, and a case as it stands in one period: its loads set, and its
forecast plants added as generators."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import columns as col
from .._types import Array, Mask
from .case import Case

_WEATHER = re.compile(
    r"wind|solar|photovolta|run.?of.?(the.?)?river|(?<![a-z])(r?t?pv|wp|ror|wave)(?![a-z])", re.I
)
_FUELLED = re.compile(
    r"gas|coal|lignite|nuclear|uranium|diesel|bio|waste|geotherm|[oc]cgt|chp"
    r"|(?<![a-z])(oil|ng)(?![a-z])",
    re.I,
)


class Plant(NamedTuple):
    """A plant whose output is forecast."""

    name: str
    bus: int
    forecast: float
    generator: int | None
    """The row of the case's generator that it stands for, which is then switched off."""


def follows_weather(case: Case) -> Mask:
    """The generators whose PMAX is a forecast, so that nobody can count on the room below it.

    Their carrier says so, or their availability varies and their carrier names no fuel.
    """
    carriers = case.carriers if len(case.carriers) == len(case.gen) else ("",) * len(case.gen)
    named, fuelled = (
        np.isin(carriers, [name for name in set(carriers) if words.search(name)])
        for words in (_WEATHER, _FUELLED)
    )
    return named | (np.isin(np.arange(len(case.gen)), case.varying) & ~fuelled)


def period_case(case: Case, load: Array, plants: Sequence[Plant], *, curtail: bool) -> Case:
    """The plants come after the case's own generators.

    Each has the cost curve of the generator that it stands for, or else costs nothing.
    """
    bus, own = case.bus.copy(), case.gen.copy()
    bus[:, col.PD] = load
    own[[p.generator for p in plants if p.generator is not None], col.GEN_STATUS] = 0
    added, forecast = np.zeros((len(plants), own.shape[1])), np.array([p.forecast for p in plants])
    added[:, col.GEN_BUS], added[:, col.GEN_STATUS] = [p.bus for p in plants], 1
    added[:, col.PMAX], added[:, col.PMIN] = forecast, forecast.clip(max=0) if curtail else forecast
    added[:, col.VG], added[:, col.MBASE] = 1.0, case.base_mva

    def extended(costs: Array | None) -> Array | None:
        if costs is None:
            return None
        free = np.zeros((len(plants), costs.shape[1]))
        free[:, col.MODEL], free[:, col.NCOST] = col.POLYNOMIAL, min(costs.shape[1] - col.COST, 2)
        rows = [
            free[k] if p.generator is None else costs[p.generator] for k, p in enumerate(plants)
        ]
        return np.vstack([costs, *rows])

    return replace(
        case,
        bus=bus,
        gen=np.vstack([own, added]),
        gencost=extended(case.gencost),
        reactive_gencost=extended(case.reactive_gencost),
        carriers=(*case.carriers, *[""] * len(plants)) if len(case.carriers) == len(own) else (),
        gen_names=case.gen_names and (*case.gen_names, *(p.name for p in plants)),
    )

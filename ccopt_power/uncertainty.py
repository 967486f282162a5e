"""The ways to state forecast errors. An error is net load in MW: positive is more to serve."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

import ccopt

from . import columns as col
from ._types import Array, Indices
from .error_model import EmpiricalModel, ErrorModel
from .exceptions import InputError
from .io import parse_bus_label, read_covariance, read_errors
from .network import Network

_PILOT_ENTRIES = 20_000_000


class Uncertainty(ABC):
    """The base of the classes below. `str` describes the errors in a line."""

    @abstractmethod
    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        """The errors on a network. `seed` splits recorded rows; None leaves them whole."""


class RelativeErrors(Uncertainty):
    """Gaussian: bus i has standard deviation `sigma`·|Pdᵢ|, and every pair this `correlation`."""

    def __init__(self, sigma: float, correlation: float = 0.0) -> None:
        self.sigma = _non_negative("sigma", sigma)
        if not -1 <= correlation <= 1:
            raise InputError(f"correlation must lie between -1 and 1, not {correlation}")
        self.correlation = float(correlation)

    def __str__(self) -> str:
        return f"Gaussian, {100 * self.sigma:g}% of each load, correlation {self.correlation:g}"

    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        buses, load = _loaded(network)
        spread, rho, count = self.sigma * load, self.correlation, len(buses)
        if rho >= 0:
            own, factor = spread * math.sqrt(1 - rho), spread[:, None] * math.sqrt(rho)
            return ErrorModel(buses, np.zeros(count), own, factor)
        if 1 + (count - 1) * rho < -1e-12:
            raise InputError(
                f"{count} loads cannot all have correlation {rho:g} with one another; "
                f"the least possible is {-1 / (count - 1):.4g}"
            )
        along = math.sqrt(max(1 + (count - 1) * rho, 0.0)) - math.sqrt(1 - rho)
        root = math.sqrt(1 - rho) * np.eye(count) + along / count
        return ErrorModel(buses, np.zeros(count), np.zeros(count), spread[:, None] * root)


class PaperErrors(Uncertainty):
    """Gaussian, with the paper's random covariance: Σᵢᵢ = `zeta`·|Pdᵢ| in per unit.

    `seed` draws the correlations.
    """

    def __init__(self, zeta: float, *, seed: int = 0) -> None:
        self.zeta, self.seed = _non_negative("zeta", zeta), seed

    def __str__(self) -> str:
        return f"Gaussian, the paper's random covariance with zeta {self.zeta:g} (draw {self.seed})"

    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        buses, load = _loaded(network)
        size = len(network.live)
        rows = np.random.default_rng(self.seed).uniform(-1, 1, (size, size))[buses]
        spread = np.sqrt(self.zeta * load * network.case.base_mva)
        factor = rows * (spread / np.linalg.norm(rows, axis=1))[:, None]
        return ErrorModel(buses, np.zeros(len(buses)), np.zeros(len(buses)), factor)


class GaussianErrors(Uncertainty):
    """Gaussian, with a covariance in MW²: a CSV file, a data frame, or an array with `buses`."""

    def __init__(
        self, covariance: Any, buses: Sequence[int] | None = None, *, mean: Any = None
    ) -> None:
        self._name, self.buses, matrix = _table(covariance, buses, read_covariance, "covariance")
        try:
            centre = np.zeros(len(self.buses)) if mean is None else mean
            self._gaussian = ccopt.Gaussian(centre, matrix)
        except ValueError as error:
            raise InputError(f"{self._name}: {error}") from None

    def __str__(self) -> str:
        return f"Gaussian at {_count(self.buses)}, from {os.path.basename(self._name)}"

    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        buses, gaussian = _place(network, self.buses, self._name), self._gaussian
        return ErrorModel(buses, gaussian.mean, np.zeros(len(buses)), gaussian.factor)


class RecordedErrors(Uncertainty):
    """Observed errors in time order: a CSV file, a data frame, or an (N, d) array with `buses`.

    With `generation`, a positive value is more generation, not more load. `block` is as in
    `ccopt.Recorded`.
    """

    def __init__(
        self,
        errors: Any,
        buses: Sequence[int] | None = None,
        *,
        generation: bool = False,
        block: int | None = None,
    ) -> None:
        self._name, self.buses, rows = _table(errors, buses, read_errors, "errors")
        try:
            self._record = ccopt.Recorded(-rows if generation else rows, block=block)
        except ValueError as error:
            raise InputError(f"{self._name}: {error}") from None

    def __str__(self) -> str:
        name = os.path.basename(self._name)
        return f"{len(self._record):,} recorded rows at {_count(self.buses)}, from {name}"

    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        record, seen = self._record, self._record.data
        if seed is not None:
            try:
                record.require_enough(alpha)
                fit, tune, _ = record.split(seed)
            except ValueError as error:
                raise InputError(f"{self._name}: {error}") from None
            seen = np.concatenate([fit.data, tune.data])
        return EmpiricalModel.of(_place(network, self.buses, self._name), record, seen)


class SampledErrors(Uncertainty):
    """Errors at `buses` from a function `(rng, size) -> (size, d)` or SciPy distributions."""

    def __init__(self, sampler: Any, buses: Sequence[int]) -> None:
        self.buses = _bus_numbers(buses, "buses")
        self._sampler = ccopt.as_scenarios(sampler)
        if isinstance(self._sampler, ccopt.Recorded):
            raise InputError("sampler is an array, not a distribution; use RecordedErrors")

    def __str__(self) -> str:
        return f"drawn from a sampler at {_count(self.buses)}"

    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        buses, sampler = _place(network, self.buses, "buses"), self._sampler
        assert not isinstance(sampler, ccopt.Recorded)
        if isinstance(sampler, ccopt.Gaussian) and len(sampler.mean) == len(buses):
            return ErrorModel(buses, sampler.mean, np.zeros(len(buses)), sampler.factor)
        size = int(np.clip(_PILOT_ENTRIES // len(buses), 2000, 400_000))
        pilot = sampler(np.random.default_rng(seed or 0), size)
        if pilot.shape != (size, len(buses)):
            raise InputError(
                f"the sampler returned shape {pilot.shape}; expected ({size}, {len(buses)}), "
                "one column for each bus"
            )
        return EmpiricalModel.of(buses, sampler, pilot)


def _count(buses: tuple[int, ...]) -> str:
    return f"bus {buses[0]}" if len(buses) == 1 else f"{len(buses)} buses"


def _non_negative(name: str, value: float) -> float:
    if not 0 <= value <= 1e6:
        raise InputError(f"{name} must be zero or positive, and at most a million; got {value}")
    return float(value)


def _loaded(network: Network) -> tuple[Indices, Array]:
    load = np.abs(network.case.bus[:, col.PD]) * network.live
    if not load.any():
        raise InputError(f"{network.case.name}: no bus has a load for the errors to scale with")
    return np.flatnonzero(load), load[load > 0]


def _bus_numbers(labels: Any, name: str) -> tuple[int, ...]:
    numbers = []
    for label in labels:
        number = parse_bus_label(label)
        if number is None or number in numbers:
            fault = "is not a bus number" if number is None else "names a bus a second time"
            raise InputError(f"{name}: {label!r} {fault}")
        numbers.append(number)
    return tuple(numbers)


def _table(given: Any, buses: Any, reader: Any, noun: str) -> tuple[str, tuple[int, ...], Array]:
    """A name for messages, the bus numbers and the values of a file, data frame or array."""
    name = f"the {noun} given"
    if isinstance(given, str | os.PathLike):
        if buses is not None:
            raise InputError(f"{given}: a file names its buses in its header; leave `buses` out")
        name, (buses, given) = os.fspath(given), reader(given)
    elif buses is None:
        if not hasattr(given, "columns"):
            raise InputError(f"an array of {noun} needs `buses`, one number for each column")
        # A column of times or text under a header that names no bus is an index.
        kinds = zip(given.columns, given.dtypes, strict=True)
        buses = [
            label
            for label, dtype in kinds
            if getattr(dtype, "kind", "f") in "iuf" or parse_bus_label(label) is not None
        ]
        given = given[buses]
    numbers = _bus_numbers(buses, name)
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: the values must be numbers ({error})") from None
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] != len(numbers):
        raise InputError(f"{name}: shape {values.shape} does not suit {len(numbers)} buses")
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"{name}: row {row + 1} has no finite value for bus {numbers[column]}")
    if np.abs(values).max(initial=0.0) > 1e30:
        raise InputError(f"{name}: {np.abs(values).max():g} is too large to be meant")
    return name, numbers, values


def _place(network: Network, numbers: tuple[int, ...], name: str) -> Indices:
    positions = network.positions(numbers)
    for number, position in zip(numbers, positions, strict=True):
        if position < 0 or not network.live[position]:
            fault = "is not in" if position < 0 else "is isolated in"
            raise InputError(f"{name}: bus {number} {fault} {network.case.name}")
    return positions

"""The ways to state forecast errors. An error is net load in MW: positive is more to serve."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import ccopt

from .. import columns as col
from .._types import Array, Indices
from ..exceptions import InputError
from ..grid.case import Case
from ..grid.network import Network
from ..io import parse_bus_label, read_covariance
from ..io.error_columns import ErrorColumns, read_error_columns
from ..io.reading import Reading
from ..io.sites import NO_SITES, SiteTable
from ..io.tables.sources import in_memory, source_name
from ..notes import Note
from ..ranges import Seed, check
from .missing_values import coded_rows, suspect_errors
from .model import EmpiricalModel, ErrorModel
from .named import check_words_above, named_sites, on_buses, unused_note

USUAL_CORRELATION = 0.3
"""Loads share their weather, so errors that were taken as independent are also tried with this."""

_PILOT_ENTRIES = 20_000_000
_LARGEST_VALUE = 1e30
_Mean = Annotated[float, Field(ge=-_LARGEST_VALUE, le=_LARGEST_VALUE)]


class Uncertainty(ABC):
    """The base of the classes below. `str` describes the errors in a line."""

    _reading = Reading()
    """How its tables were read. The other tables of a solve are read alike."""

    def _on(self, case: Case) -> "Uncertainty":
        """The same errors, with every column of their tables that the case has a place for."""
        return self

    @abstractmethod
    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        """The errors on a network. `seed` splits recorded rows; None leaves them whole."""

    def _plants(self, case: Case) -> list[int]:
        """The rows of the case's generators whose own output these errors are of."""
        return []


def on_case(uncertainty: Any, case: Case) -> Any:
    """The errors with every column that the case knows. Anything else is left to be refused."""
    return uncertainty._on(case) if isinstance(uncertainty, Uncertainty) else uncertainty


class _Unstated(float):
    """A default that can be told from the same number given on purpose."""


_NO_CORRELATION = _Unstated(0.0)


class RelativeErrors(Uncertainty):
    """Gaussian errors in proportion to the loads.

    Args:
        sigma: Each bus's standard deviation, as a fraction of the size of its load.
        correlation: That of every pair of buses. If it is left out, a result also gives its
            probability at a correlation of 0.3, since real errors are seldom independent.
    """

    def __init__(self, sigma: float, correlation: float = _NO_CORRELATION) -> None:
        self.sigma = _non_negative("sigma", sigma)
        if not -1 <= correlation <= 1:
            raise InputError(f"correlation must lie between -1 and 1, not {correlation}")
        self.correlation, self._stated = float(correlation), not isinstance(correlation, _Unstated)

    def __str__(self) -> str:
        return f"Gaussian, {100 * self.sigma:g}% of each load, correlation {self.correlation:g}"

    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        buses, load = _loaded(network)
        spread, rho, count = self.sigma * load, self.correlation, len(buses)

        def alike(rho: float) -> ErrorModel:
            own, factor = spread * math.sqrt(1 - rho), spread[:, None] * math.sqrt(rho)
            return ErrorModel.normal(network, buses, factor, own=own)

        if not self._stated and count > 1 and self.sigma:
            return replace(alike(rho), correlated=alike(USUAL_CORRELATION))
        if rho >= 0:
            return alike(rho)
        if 1 + (count - 1) * rho < -1e-12:
            raise InputError(
                f"{count} loads cannot all have correlation {rho:g} with one another; "
                f"the least possible is {-1 / (count - 1):.4g}"
            )
        along = math.sqrt(max(1 + (count - 1) * rho, 0.0)) - math.sqrt(1 - rho)
        root = math.sqrt(1 - rho) * np.eye(count) + along / count
        return ErrorModel.normal(network, buses, spread[:, None] * root)


class PaperErrors(Uncertainty):
    """Gaussian, with the paper's random covariance: Σᵢᵢ = `zeta`·|Pdᵢ| in per unit.

    Args:
        zeta: The variance for each unit of load, in per unit.
        seed: Decides the correlations.
    """

    def __init__(self, zeta: float, *, seed: int = 0) -> None:
        check("seed", seed, Seed)
        self.zeta, self.seed = _non_negative("zeta", zeta), seed

    def __str__(self) -> str:
        return f"Gaussian, the paper's random covariance with zeta {self.zeta:g} (draw {self.seed})"

    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        buses, load = _loaded(network)
        size = len(network.live)
        rows = np.random.default_rng(self.seed).uniform(-1, 1, (size, size))[buses]
        spread = np.sqrt(self.zeta * load * network.case.base_mva)
        factor = rows * (spread / np.linalg.norm(rows, axis=1))[:, None]
        return ErrorModel.normal(network, buses, factor)


class GaussianErrors(Uncertainty):
    """Gaussian errors with a given covariance.

    Args:
        covariance: In MW²: a file, a data frame headed by bus numbers, or a (d, d) array.
        buses: For an array, the bus number of each column.
        mean: In MW, (d,). Zero by default.
    """

    def __init__(
        self, covariance: Any, buses: Sequence[int] | None = None, *, mean: Any = None
    ) -> None:
        self._name = source_name(covariance, "the covariance given")
        if _is_table(covariance, buses, "covariance"):
            buses, covariance = read_covariance(covariance)  # type: ignore[assignment]
        self.buses, matrix = _array(covariance, buses, self._name)
        try:
            centre = np.zeros(len(self.buses)) if mean is None else mean
            self._gaussian = ccopt.Gaussian(centre, matrix)
        except ValueError as error:
            raise InputError(f"{self._name}: {error}") from None
        for value in self._gaussian.mean:
            check("the mean", value, _Mean)

    def __str__(self) -> str:
        return f"Gaussian at {_count(self.buses)}, from {os.path.basename(self._name)}"

    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        buses, gaussian = _place(network, self.buses, self._name), self._gaussian
        return ErrorModel.normal(network, buses, gaussian.factor, gaussian.mean)


class RecordedErrors(Uncertainty):
    """Observed errors.

    Args:
        errors: In MW and in time order: a table in a file or a data frame, or an (N, d) array. A
            table has a column for each bus, generator, area or site, or the three columns time,
            name and value.
        buses: For an array, the bus number of each column.
        generation: Whether a positive value is more generation, not more load, in every column.
        block: How many consecutive rows are alike, as in `ccopt.Recorded`.
        sites: A file or data frame with the columns name, bus, kind and capacity_mw, for the names
            that the case does not have.
        skip_incomplete: Leave out the rows that have a gap, and count them in the result.
    """

    def __init__(
        self,
        errors: Any,
        buses: Sequence[int] | None = None,
        *,
        generation: bool = False,
        block: int | None = None,
        sites: Any = None,
        skip_incomplete: bool = False,
    ) -> None:
        self._reading = Reading.of(sites=sites)
        self._name, self._sites = source_name(errors, "the errors given"), self._reading.sites
        with in_memory(self._name):
            columns = _columns(errors, self._name, buses, self._sites, skip_incomplete)
        self._generation, self._block, self._columns = generation, block, columns
        numbers = [parse_bus_label(name) for name in columns.names]
        listed = self._sites and any(map(self._sites.find, columns.names))
        self._named = bool(listed or None in numbers or len(set(numbers)) < len(numbers))
        self.buses = () if self._named else _bus_numbers(numbers, self._name)
        self._complete = ~coded_rows(columns.values)
        self._record = self._recorded(columns.values)
        self._notes: tuple[Note, ...] = ()
        if not self._named:
            self._notes = tuple(filter(None, [suspect_errors(self.buses, columns.values)]))
        if skip_incomplete:
            counts = {"used": len(columns.values), "dropped": columns.dropped}
            text = "{used:,} used, {dropped:,} dropped for gaps".format(**counts)
            self._notes += (Note(topic="error_rows", text=text, data=counts),)

    def __str__(self) -> str:
        name, names = os.path.basename(self._name), self._columns.names
        where = f"of {len(names)} site{'s' * (len(names) > 1)}"
        where = where if self._named else f"at {_count(self.buses)}"
        return f"{len(self._record):,} recorded rows {where}, from {name}"

    def _plants(self, case: Case) -> list[int]:
        with _refusing(self._name):
            sites = named_sites(case, self._columns, self._sites) if self._named else ()
        return [site.generator for site in sites if site.generator is not None]

    def _recorded(self, rows: Array) -> ccopt.Recorded:
        import pandas as pd

        rows = -rows[self._complete] if self._generation else rows[self._complete]
        labels = [column[self._complete] for column in self._columns.labels]
        frame = pd.DataFrame(rows, labels[0] if len(labels) == 1 else labels) if labels else rows
        with _refusing(self._name):
            return ccopt.Recorded(frame, block=self._block).in_time_order()

    def _model(self, network: Network, seed: int | None, alpha: float) -> ErrorModel:
        buses, record, notes = self.buses, self._record, self._notes
        if self._named:
            with _refusing(self._name):
                buses, rows, more = on_buses(
                    network.case, self._columns, self._sites, generation=self._generation
                )
            record, notes = self._recorded(rows), notes + more
        elif self._columns.above:
            with _refusing(self._name):
                check_words_above(network.case, self._columns)
        if seed is not None:
            with _refusing(self._name):
                record.require_enough(alpha)
        model = EmpiricalModel.of(network, _place(network, buses, self._name), record, record.data)
        return replace(model, notes=notes + unused_note(network.case, self._columns))


class SampledErrors(Uncertainty):
    """Errors drawn from any distribution.

    Args:
        sampler: In MW: a function `(rng, size) -> (size, d)`, or SciPy distributions.
        buses: The bus number of each of the d columns.
    """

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
            return ErrorModel.normal(network, buses, sampler.factor, sampler.mean)
        size = int(np.clip(_PILOT_ENTRIES // len(buses), 2000, 400_000))
        pilot = sampler(np.random.default_rng(seed or 0), size)
        if pilot.shape != (size, len(buses)):
            expected = f"({size}, {len(buses)}), one column for each bus"
            raise InputError(f"the sampler returned shape {pilot.shape}; expected {expected}")
        return EmpiricalModel.of(network, buses, sampler, pilot)


def _count(buses: tuple[int, ...]) -> str:
    return f"bus {buses[0]}" if len(buses) == 1 else f"{len(buses)} buses"


def _non_negative(name: str, value: float) -> float:
    if not 0 <= value <= 1e6:
        raise InputError(f"{name} must be zero or positive, and at most a million; got {value}")
    return float(value)


def _loaded(network: Network) -> tuple[Indices, Array]:
    load = np.where(network.live, np.abs(network.case.bus[:, col.PD]), 0.0)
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


@contextmanager
def _refusing(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _is_table(given: Any, buses: Any, noun: str) -> bool:
    """Whether it is a file or a data frame that names its own buses, and not an array."""
    file = isinstance(given, str | os.PathLike)
    if file and buses is not None:
        raise InputError(f"{given}: a file names its buses in its header; leave `buses` out")
    if buses is None and not file and not hasattr(given, "columns"):
        raise InputError(f"an array of {noun} needs `buses`, one number for each column")
    return buses is None


def _columns(
    given: Any, name: str, buses: Any, sites: SiteTable | None, skip: bool
) -> ErrorColumns:
    """The errors in a file, a data frame or an array."""
    if _is_table(given, buses, "errors"):
        listed = (sites or NO_SITES).find
        columns = read_error_columns(given, name, listed=listed, skip=skip)
        _check_size(columns.values, name)
        return columns
    numbers, values = _array(given, buses, name, gaps=skip)
    complete = ~np.isnan(values).any(axis=1)
    return ErrorColumns(tuple(map(str, numbers)), values[complete], int((~complete).sum()))


def _check_size(values: Array, name: str) -> None:
    if (largest := np.nanmax(np.abs(values), initial=0.0)) > _LARGEST_VALUE:
        raise InputError(f"{name}: {largest:g} is too large to be meant")


def _array(
    given: Any, buses: Any, name: str, *, gaps: bool = False
) -> tuple[tuple[int, ...], Array]:
    """The bus numbers, and the values with a column for each."""
    numbers = _bus_numbers(buses, name)
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: the values must be numbers ({error})") from None
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] != len(numbers):
        raise InputError(f"{name}: shape {values.shape} does not suit {len(numbers)} buses")
    if (bad := np.isinf(values) if gaps else ~np.isfinite(values)).any():
        row, column = np.argwhere(bad)[0]
        raise InputError(f"{name}: row {row + 1} has no finite value for bus {numbers[column]}")
    _check_size(values, name)
    return numbers, values


def _place(network: Network, numbers: tuple[int, ...], name: str) -> Indices:
    positions = network.positions(numbers)
    for number, position in zip(numbers, positions, strict=True):
        if position < 0 or not network.live[position]:
            fault = "is not in" if position < 0 else "is isolated in"
            raise InputError(f"{name}: bus {number} {fault} {network.case.name}")
    return positions

"""From a case, its errors and the settings to the study that the methods solve."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ._types import Indices
from .errors.flow_moments import FlowMoments
from .errors.model import EmpiricalModel, ErrorModel
from .errors.period import Period
from .errors.period_forecast import PeriodForecast
from .errors.stated import Uncertainty, on_case
from .exceptions import InputError
from .grid.case import Case
from .grid.grid import Grid
from .grid.network import Network
from .grid.networks import build_network
from .grid.outages import Outage
from .grid.pickup import pickup_weights
from .grid.security import Security
from .io import read_case
from .io.offers import read_offers
from .io.outage_lists import read_outages
from .policy.participation import fixed_shares
from .registry import METHODS
from .results.stored_policy import stored_policy
from .settings import Settings
from .study import Study


def prepare(
    case: Any,
    uncertainty: Uncertainty | None,
    settings: Settings,
    progress: Callable[[str], object] | None = None,
    *,
    storage: Sequence[int] = (),
    judging: bool = False,
) -> Study:
    """Read the case, place the errors on it, and check that they suit the settings.

    `storage` has the numbers of the buses at which a schedule has some. A study for `judging` a
    given dispatch lets every unit balance that can.
    """
    fits = METHODS[settings.method].function is not None
    if uncertainty is None and fits:
        raise InputError(f"method {settings.method} needs forecast errors; only nominal does not")
    if uncertainty is not None and not isinstance(uncertainty, Uncertainty):
        raise InputError(
            "uncertainty must be RelativeErrors, GaussianErrors, RecordedErrors, SampledErrors, "
            f"PaperErrors or a History, not {type(uncertainty).__name__}"
        )
    case, forecast = read_case(case), None
    uncertainty = on_case(uncertainty, case)
    if isinstance(uncertainty, Period):
        forecast = uncertainty._sampled(case, settings.seed, settings.alpha)
    elif uncertainty is not None and (plants := uncertainty._plants(case)):
        case = replace(case, varying=tuple(sorted({*case.varying, *plants})))
    network = period_network(case, forecast, settings)
    try:
        seed, errors = settings.seed if fits else None, None
        if forecast is not None:  # a plant that may be capped need never exceed its forecast
            caps = forecast.plant_mw if forecast.curtail else np.full(len(forecast.rows), np.inf)
            errors = forecast.errors(network, caps)
        elif uncertainty is not None:
            errors = uncertainty._model(network, seed, settings.alpha)
        if fits and METHODS[settings.method].baseline and isinstance(errors, EmpiricalModel):
            errors = errors.split(network, settings.seed)
        occupied = network.positions(storage)
        occupied = np.r_[occupied[occupied >= 0], occupied[:0] if errors is None else errors.buses]
        grid = build_grid(case, network, forecast, settings, occupied, progress)
        given = settings.balancing, settings.participation
        shares = fixed_shares(grid, errors, *given, any_unit=judging)
        errors = errors or ErrorModel.normal(network, grid.sites[shares != 0][:1], np.zeros((1, 0)))
        warm = "start" in METHODS[settings.method].settings and settings.start
        start = stored_policy(grid, warm) if warm else None
        offers = None
        if settings.reserve_offers is not None and fits:
            offers = read_offers(settings.reserve_offers, case)
        return Study(
            moments=FlowMoments(grid, errors),
            shares=shares,
            settings=settings,
            uncertainty=None if uncertainty is None else str(uncertainty),
            start=start,
            forecast=forecast,
            offers=offers,
        )
    except ValueError as error:
        raise InputError(str(error)) from None


def period_network(case: Case, forecast: PeriodForecast | None, settings: Settings) -> Network:
    """The case's network, or the period's."""
    case = case if forecast is None else forecast.case
    case = replace(case, optimise_dc_lines=True) if settings.optimise_dc_lines else case
    return build_network(case, settings.dc_model)


def build_grid(
    case: Case,
    network: Network,
    forecast: PeriodForecast | None,
    settings: Settings,
    occupied: Indices,
    progress: Callable[[str], object] | None = None,
) -> Grid:
    """The grid on that network, with the settings' outages. `occupied` is as in `Security`."""
    plants, security = () if forecast is None else forecast.plants, None
    if settings.outages is not None:
        outages = _outages(case, forecast, settings.outages)
        weights = pickup_weights(network.case, settings.pickup, len(plants))
        rating = settings.emergency_rating
        security = Security(network, outages, rating, weights, occupied, progress)
    names = tuple(plant.name for plant in plants)
    grid = Grid(network.case, settings.dc_model, None, security, names, network)
    if not (grid.units < grid.own).any():
        raise InputError(f"{case.name}: no generator in service can change its output")
    return grid


def _outages(case: Case, forecast: PeriodForecast | None, given: Any) -> Sequence[Outage]:
    """The list. The loss of a forecast plant is not modelled, so "n-1" is of the other units."""
    outages = read_outages(given, case)
    for plant in () if forecast is None else forecast.plants:
        others = [outage for outage in outages if plant.generator not in outage.generators]
        if len(others) < len(outages) and not (isinstance(given, str) and given.lower() == "n-1"):
            raise InputError(
                f"the outages include the loss of {plant.name}, whose output is forecast. That is "
                "not supported; take it out of the list"
            )
        outages = tuple(others)
    return outages

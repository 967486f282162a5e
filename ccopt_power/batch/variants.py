"""The settings of many solves, read and checked once, before any work."""

from typing import Any

import ccopt

from ..io.offers import load_offers
from ..io.outage_lists import load_outages
from ..settings import Settings, warn_of_ignored

_TIME_LIMIT = 120.0  # seconds for each solve, so that one hard solve does not hold up the rest


def load_files(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings with their files read, since a worker may lack those."""
    return settings | {
        "outages": load_outages(settings.get("outages")),
        "reserve_offers": load_offers(settings.get("reserve_offers")),
    }


def limit_time(settings: dict[str, Any], **changes: Any) -> dict[str, Any]:
    """The settings with a time limit if they have none, and with these changes to the options."""
    options = Settings(options=settings.get("options")).options or ccopt.Options()
    changes["time_limit"] = options.time_limit or _TIME_LIMIT
    return settings | {"options": ccopt.Options(**options.given | changes)}


def check_variants(*variants: Settings, stacklevel: int) -> None:
    """Refuse an unknown back end, and warn of settings that no variant uses.

    `stacklevel` is as if the caller gave the warning itself.
    """
    for variant in variants:
        variant.solver()
    warn_of_ignored(*variants, stacklevel=stacklevel + 2)

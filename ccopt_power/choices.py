"""The names that a user chooses from. The command reads these before it imports any library."""

import difflib
from collections.abc import Collection

from .exceptions import InputError

DC_MODELS = ("matpower", "powermodels")
SCENARIO_BOUNDS = ("binomial", "formula")
RATING_COLUMNS = ("A", "B", "C")

MAIN_TABLES = ("generators", "branches", "buses")
OPTIONAL_TABLES = ("outages", "plants", "dc_lines", "islands", "storage")
TABLES = MAIN_TABLES + OPTIONAL_TABLES
SCHEDULE_TABLES = ("periods", *TABLES, "sums")


def require_choice(noun: str, given: str, choices: Collection[str]) -> None:
    """Raise unless `given` is one of `choices`, suggesting the closest."""
    if given not in choices:
        close = difflib.get_close_matches(str(given).lower(), choices, n=1)
        hint = f"; did you mean {close[0]!r}?" if close else "."
        raise InputError(f"unknown {noun} {given!r}{hint} Choose from {', '.join(choices)}")

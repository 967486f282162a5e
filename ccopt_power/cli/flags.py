"""The flags of `Settings`, and the kinds of value that flags take."""

import argparse
from dataclasses import fields
from decimal import Decimal
from typing import Any

from ..choices import DC_MODELS, RATING_COLUMNS, SCENARIO_BOUNDS
from ..exceptions import InputError
from ..registry import METHODS

_MOST_EXACT = 1e100  # a larger count would take long to write out as an int
_MOST_GENERATORS = 10_000_000  # more than any case has; a longer range would fill memory


def add_seed(group: argparse._ActionsContainer, of: str = "the scenarios") -> None:
    """--seed."""
    group.add_argument("--seed", type=whole_number, default=0, help=f"seed of {of} (default 0)")


def add_settings(
    parser: argparse.ArgumentParser, *, alpha: bool = True, method: bool = True
) -> argparse._ArgumentGroup:
    """The flags of `Settings` that every solving command has."""
    group = parser.add_argument_group("problem and solver")
    add = group.add_argument
    if alpha:
        add("--alpha", type=float, default=0.05, help="allowed risk of failure (default 0.05)")
    if method:
        add("--method", choices=METHODS, default="quantile", help="(default quantile)")
    add("--samples", type=whole_number, metavar="N", help="scenarios to fit (default: from alpha)")
    add_seed(group)
    add("--backend", default="clarabel", metavar="NAME", help="QP solver (default clarabel)")
    add("--dc-model", choices=DC_MODELS, default="matpower", help="(default matpower)")
    add(
        "--optimise-dc-lines",
        action="store_true",
        help="dispatch a MATPOWER case's DC lines (default: hold them at PF)",
    )
    add(
        "--balancing",
        type=_parse_generator_numbers,
        metavar="LIST",
        help="generators that may balance the errors, by row from 1, such as 1,4-6 "
        "(default: all but plants that follow the weather)",
    )
    add(
        "--participation",
        metavar="LIST",
        help="fix the factors: one weight for each generator, or apf (the case's own column), "
        "or capacity",
    )
    add("--up-down", action="store_true", help="give each unit one factor up and another down")
    add(
        "--reserve-offers",
        metavar="FILE|case",
        help="buy reserve from a table of generator,up_price,up_mw,down_price,down_mw, or from "
        "the case's mpc.reserves",
    )
    add("--signed-participation", action="store_true", help="let quantile choose negative factors")
    add(
        "--scenario-bound",
        choices=SCENARIO_BOUNDS,
        default="binomial",
        help="how the scenario approach chooses N (default binomial)",
    )
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="for each solve, or for a whole schedule; validation is extra",
    )
    add("--no-fallback", action="store_true", help="never hand a failed QP to another solver")
    add_outages(parser).add_argument(
        "--skip-insecure",
        action="store_true",
        help="set aside the outages that stand in the way, list them, and secure the rest",
    )
    return group


def add_smoothing(group: argparse._ActionsContainer) -> None:
    """--epsilon and --t."""
    group.add_argument("--epsilon", type=float, help="fix the smoothing width")
    group.add_argument("--t", type=float, help="fix the right-hand side of Q <= t")


def add_outages(parser: argparse.ArgumentParser, title: str = "outages") -> argparse._ArgumentGroup:
    """The flags that say which outages the flows must withstand."""
    group = parser.add_argument_group(title)
    group.add_argument(
        "--outages",
        metavar="n-1|all|FILE",
        help="also keep every flow within its emergency rating after each outage: n-1 for "
        "each single branch and generator, all for each single branch, or those of a CSV list or "
        "a MATPOWER change table",
    )
    group.add_argument(
        "--emergency-rating",
        type=_parse_rating,
        metavar="A|B|C|FACTOR",
        help="a rating column of the case, or a multiple of rateA (default C; where that is 0, "
        "B and then A)",
    )
    group.add_argument(
        "--pickup",
        type=_parse_weights,
        metavar="LIST",
        help="one weight for each generator in making up a lost unit's output, such as 2,1,0 "
        "(default: its capacity)",
    )
    return group


def _parse_rating(text: str) -> str | float:
    if (letter := text.strip().upper()) in RATING_COLUMNS:
        return letter
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not A, B, C or a multiple of rateA such as 1.2"
        ) from None


def _parse_weights(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 2,1,0") from None


def read_settings(flags: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that those flags stand for."""
    import ccopt

    from ..settings import Settings

    if flags.time_limit is not None and not flags.time_limit > 0:
        raise InputError(f"--time-limit must be positive; got {flags.time_limit:g}")
    if flags.outages is None:
        refuse_flags(flags, "emergency_rating", "skip_insecure", "pickup", without="--outages")
    participation = flags.participation
    if participation is not None and not participation.isalpha():
        participation = participation.split(",")
    return {f.name: getattr(flags, f.name) for f in fields(Settings) if f.name in flags} | {
        "participation": participation,
        "options": ccopt.Options(time_limit=flags.time_limit, fallback=not flags.no_fallback),
    }


def refuse_flags(flags: argparse.Namespace, *names: str, without: str) -> None:
    """Raise if any of these flags was given. They mean nothing `without` some others."""
    for name in names:
        value = getattr(flags, name, None)
        if value is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-')} goes with {without}")


def refuse_unused_bound(flags: argparse.Namespace) -> None:
    """Raise if --scenario-bound was given for a method that has no use for it."""
    if flags.scenario_bound != "binomial" and flags.method != "scenario":
        raise InputError("--scenario-bound goes with --method scenario")


def split_names(given: list[str] | None) -> list[str]:
    """A flag's values, whether separated by spaces or by commas."""
    return [name.strip() for part in given or () for name in part.split(",") if name.strip()]


def whole_number(text: str) -> int | float:
    """A count such as 20000 or 2e4. A huge one stays a float, to be refused with its limit."""
    try:
        if abs(float(text)) > _MOST_EXACT:
            return float(text)
        if (exact := Decimal(text)) == int(exact):
            return int(exact)
    except (ValueError, ArithmeticError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _parse_generator_numbers(text: str) -> list[int]:
    try:
        ranges = [[int(end) for end in part.split("-", 1)] for part in text.split(",")]
        if any(not ends[0] <= ends[-1] < _MOST_GENERATORS for ends in ranges):
            raise ValueError
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 1,4-6") from None
    return [number for ends in ranges for number in range(ends[0], ends[-1] + 1)]

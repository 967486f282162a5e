"""Flags that several commands share, and their translation into the library's arguments."""

import argparse
from dataclasses import fields
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from ..exceptions import InputError
from ..settings import DC_MODELS, METHODS, SCENARIO_BOUNDS, Settings

if TYPE_CHECKING:
    from ..errors.history import History
    from ..errors.stated import Uncertainty

_CASE_HELP = (
    "a MATPOWER .m or .mat file, pandapower JSON, a PyPSA netCDF file or CSV folder, "
    "a PGLib name such as case118_ieee, or demo"
)


def add_inputs(
    parser: argparse.ArgumentParser, *, several: bool = False, one_period: bool = True
) -> None:
    """The case, or several, and the ways to state errors."""
    name, count = ("cases", "+") if several else ("case", None)
    parser.add_argument(name, nargs=count, metavar="CASE", help=_CASE_HELP)
    if one_period:
        parser.add_argument(
            "--snapshot", metavar="LABEL", help="which of a PyPSA network's snapshots"
        )
    group = parser.add_argument_group("forecast errors (net load: positive is more to serve)")
    one, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    one("--sigma", type=float, metavar="S", help="Gaussian: standard deviation S times each load")
    one("--zeta", type=float, metavar="Z", help="the paper's random covariance")
    one("--covariance", metavar="FILE", help="Gaussian: a square table in MW^2, headed by buses")
    one("--errors", metavar="FILE", help="recorded errors: a table in MW, headed by buses or names")
    add(
        "--correlation",
        type=float,
        metavar="R",
        help="with --sigma: of each pair (default 0, and the probability at 0.3 is given too)",
    )
    add("--generation", action="store_true", help="with --errors: positive is more generation")
    add("--skip-incomplete", action="store_true", help="with --errors: skip rows that have gaps")
    add = add_history(parser).add_argument
    if not one_period:
        return
    add("--at", metavar="TIME", help="dispatch the period that starts then: 2020-01-03T05:00")
    add("--pooled", action="store_true", help="with --at: use all errors, whatever the forecast")
    add("--no-curtail", action="store_true", help="with --at: plants must be taken in full")


def add_history(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """The flags that `history` reads."""
    group = parser.add_argument_group("forecasts and actuals")
    add = group.add_argument
    add(
        "--forecasts",
        action="append",
        metavar="FILE",
        help="a table of times and MW for each plant or load, or demo; may be repeated",
    )
    add("--actuals", action="append", metavar="FILE", help="the same for what really happened")
    add(
        "--sites",
        metavar="FILE",
        help="where each column is: name,bus,kind,capacity_mw,forecast,actual",
    )
    add("--timezone", metavar="ZONE", help="of times that have no offset, such as Europe/Berlin")
    add("--date-format", metavar="FORMAT", help="of dates such as 03/04/2020: %%d/%%m/%%Y")
    for kind in ("forecast", "actual"):
        add_columns(group, kind)
    return group


def add_columns(group: argparse._ActionsContainer, kind: str) -> None:
    """The flag that says which column of a kind of table has which role."""
    group.add_argument(
        f"--{kind}-columns",
        action=_AddRole,
        metavar="ROLE=HEADING",
        help=f"name a column of the {kind}{'s' * (kind != 'profile')}: start or end for the time, "
        "name and value for a long table; may be repeated",
    )


class _AddRole(argparse.Action):
    """Gathers ROLE=HEADING into the library's dictionary."""

    def __call__(self, parser: Any, flags: Any, text: Any, option: str | None = None) -> None:
        role, equals, heading = text.partition("=")
        if not equals:
            raise argparse.ArgumentError(self, f"{text!r} is not ROLE=HEADING, such as end=time")
        roles = getattr(flags, self.dest) or {}
        roles.setdefault(role.strip().lower(), []).append(heading)
        setattr(flags, self.dest, roles)


def reading(flags: argparse.Namespace) -> dict[str, Any]:
    """The keywords that every table is read with. The sites are read once, for all of them."""
    from ..io.reading import Reading

    if "reading" not in flags:
        given = {field.name: getattr(flags, field.name) for field in fields(Reading)}
        flags.reading = Reading.of(**given).keywords()
    return dict(flags.reading)


def history(flags: argparse.Namespace) -> "History":
    """The history that the flags name."""
    if not (flags.forecasts and flags.actuals):
        raise InputError("give both --forecasts and --actuals")
    from ..errors.history import History

    return History(
        flags.forecasts,
        flags.actuals,
        forecast_columns=flags.forecast_columns,
        actual_columns=flags.actual_columns,
        **reading(flags),
    )


def uncertainty(flags: argparse.Namespace) -> "Uncertainty | None":
    """The errors that the flags state. Only the nominal method may go without."""
    if flags.correlation is not None and flags.sigma is None:
        raise InputError("--correlation goes with --sigma")
    for name in ("generation", "skip_incomplete"):
        if getattr(flags, name) and flags.errors is None:
            raise InputError(f"--{name.replace('_', '-')} goes with --errors")
    stated = [n for n in ("sigma", "zeta", "covariance", "errors") if getattr(flags, n) is not None]
    for name in ("pooled", "no_curtail"):
        if getattr(flags, name) and flags.at is None:
            raise InputError(f"--{name.replace('_', '-')} goes with --at")
    if flags.forecasts or flags.actuals:
        if stated:
            raise InputError(f"--{stated[0]} cannot be combined with --forecasts and --actuals")
        if flags.at is None:
            return history(flags)
        return history(flags).at(flags.at, pooled=flags.pooled, curtail=not flags.no_curtail)
    timed = ["at", "forecast_columns", "actual_columns"]
    if not getattr(flags, "profile", None):
        timed += ["timezone", "date_format"]
        if flags.sites is not None and flags.errors is None:
            raise InputError("--sites goes with --errors, --profile, or --forecasts and --actuals")
    for name in (name for name in timed if getattr(flags, name) is not None):
        also = ", or with --profile" * ("profile" in flags and name in ("timezone", "date_format"))
        raise InputError(f"--{name.replace('_', '-')} goes with --forecasts and --actuals{also}")
    if not stated:
        if getattr(flags, "method", None) != "nominal":
            raise InputError(
                "state the forecast errors: --sigma, --zeta, --covariance or --errors; "
                "or give --forecasts and --actuals"
            )
        return None
    from ..errors import stated as kinds

    if flags.sigma is not None:
        stated_too = [] if flags.correlation is None else [flags.correlation]
        return kinds.RelativeErrors(flags.sigma, *stated_too)
    if flags.zeta is not None:
        return kinds.PaperErrors(flags.zeta)
    if flags.covariance is not None:
        return kinds.GaussianErrors(flags.covariance)
    return kinds.RecordedErrors(
        flags.errors,
        generation=flags.generation,
        sites=reading(flags).get("sites"),
        skip_incomplete=flags.skip_incomplete,
    )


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
        type=_generator_numbers,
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
    add("--time-limit", type=float, metavar="SECONDS", help="for each solve; validation is extra")
    add("--no-fallback", action="store_true", help="never hand a failed QP to another solver")
    add_outages(parser).add_argument(
        "--skip-insecure",
        action="store_true",
        help="set aside the outages that stand in the way, list them, and secure the rest",
    )
    return group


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
        type=_rating,
        metavar="A|B|C|FACTOR",
        help="a rating column of the case, or a multiple of rateA (default C; where that is 0, "
        "B and then A)",
    )
    group.add_argument(
        "--pickup",
        type=_weights,
        metavar="LIST",
        help="one weight for each generator in making up a lost unit's output, such as 2,1,0 "
        "(default: its capacity)",
    )
    return group


def _rating(text: str) -> str | float:
    if (letter := text.strip().upper()) in ("A", "B", "C"):
        return letter
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not A, B, C or a multiple of rateA such as 1.2"
        ) from None


def _weights(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 2,1,0") from None


def settings(flags: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that those flags stand for."""
    import ccopt

    if flags.time_limit is not None and not flags.time_limit > 0:
        raise InputError(f"--time-limit must be positive; got {flags.time_limit:g}")
    for name in ("emergency_rating", "skip_insecure", "pickup"):
        if flags.outages is None and getattr(flags, name):
            raise InputError(f"--{name.replace('_', '-')} goes with --outages")
    participation = flags.participation
    if participation is not None and not participation.isalpha():
        participation = participation.split(",")
    return {f.name: getattr(flags, f.name) for f in fields(Settings) if f.name in flags} | {
        "participation": participation,
        "options": ccopt.Options(time_limit=flags.time_limit, fallback=not flags.no_fallback),
    }


def names(given: list[str] | None) -> list[str]:
    """A flag's values, whether separated by spaces or by commas."""
    return [name.strip() for part in given or () for name in part.split(",") if name.strip()]


def whole_number(text: str) -> int | float:
    """A count such as 20000 or 2e4. A huge one stays a float, to be refused with its limit."""
    try:
        if abs(float(text)) > 1e100:
            return float(text)
        if (exact := Decimal(text)) == int(exact):
            return int(exact)
    except (ValueError, ArithmeticError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _generator_numbers(text: str) -> list[int]:
    try:
        ranges = [[int(end) for end in part.split("-", 1)] for part in text.split(",")]
        if any(not ends[0] <= ends[-1] < 10_000_000 for ends in ranges):
            raise ValueError
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 1,4-6") from None
    return [number for ends in ranges for number in range(ends[0], ends[-1] + 1)]


def add_output_group(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """The group of output flags, with --quiet and --verbose in it."""
    group = parser.add_argument_group("output")
    one = group.add_mutually_exclusive_group()
    one.add_argument("-q", "--quiet", action="store_true", help="print errors only")
    one.add_argument("-v", "--verbose", action="store_true", help="also log each step")
    return group

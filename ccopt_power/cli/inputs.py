"""The flags that name a case and its forecast errors."""

import argparse
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from ..exceptions import InputError
from .flags import refuse_flags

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
    """The flags that `read_history` reads."""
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


def reading_keywords(flags: argparse.Namespace) -> dict[str, Any]:
    """The keywords that every table is read with. The sites are read once, for all of them."""
    from ..io.reading import Reading

    if "reading" not in flags:
        given = {field.name: getattr(flags, field.name) for field in fields(Reading)}
        flags.reading = Reading.of(**given).keywords()
    return dict(flags.reading)


def read_history(flags: argparse.Namespace) -> "History":
    """The history that the flags name."""
    if not (flags.forecasts and flags.actuals):
        raise InputError("give both --forecasts and --actuals")
    from ..errors.history import History

    return History(
        flags.forecasts,
        flags.actuals,
        forecast_columns=flags.forecast_columns,
        actual_columns=flags.actual_columns,
        **reading_keywords(flags),
    )


def read_uncertainty(flags: argparse.Namespace) -> "Uncertainty | None":
    """The errors that the flags state. Only the nominal method may go without."""
    if flags.sigma is None:
        refuse_flags(flags, "correlation", without="--sigma")
    if flags.errors is None:
        refuse_flags(flags, "generation", "skip_incomplete", without="--errors")
    if "at" in flags and flags.at is None:
        refuse_flags(flags, "pooled", "no_curtail", without="--at")
    stated = [n for n in ("sigma", "zeta", "covariance", "errors") if getattr(flags, n) is not None]
    if flags.forecasts or flags.actuals:
        if stated:
            raise InputError(f"--{stated[0]} cannot be combined with --forecasts and --actuals")
        history = read_history(flags)
        if getattr(flags, "at", None) is None:
            return history
        return history.at(flags.at, pooled=flags.pooled, curtail=not flags.no_curtail)
    _refuse_history_flags(flags)
    if stated:
        return _read_stated(flags)
    if getattr(flags, "method", None) != "nominal":
        raise InputError(
            "state the forecast errors: --sigma, --zeta, --covariance or --errors; "
            "or give --forecasts and --actuals"
        )
    return None


def _refuse_history_flags(flags: argparse.Namespace) -> None:
    """Without a history, its flags have no use, unless they serve a profile or recorded errors."""
    history, profiled = "--forecasts and --actuals", getattr(flags, "profile", None)
    if not profiled and flags.errors is None:
        refuse_flags(flags, "sites", without=f"--errors, --profile, or {history}")
    refuse_flags(flags, "at", "forecast_columns", "actual_columns", without=history)
    if not profiled:
        timed = f"{history}, or with --profile" if "profile" in flags else history
        refuse_flags(flags, "timezone", "date_format", without=timed)


def _read_stated(flags: argparse.Namespace) -> "Uncertainty":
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
        sites=reading_keywords(flags).get("sites"),
        skip_incomplete=flags.skip_incomplete,
    )

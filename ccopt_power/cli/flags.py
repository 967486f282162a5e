"""Flags that several commands share, and their translation into the library's arguments."""

import argparse
import os
from typing import TYPE_CHECKING, Any

from ..exceptions import InputError
from ..settings import DC_MODELS, SCENARIO_BOUNDS, TABLES

if TYPE_CHECKING:
    from ..uncertainty import Uncertainty

CASE_HELP = "a MATPOWER .m or .mat file, a PGLib name such as case118_ieee, or demo"


def add_uncertainty(parser: argparse.ArgumentParser) -> None:
    """The four ways to state errors."""
    group = parser.add_argument_group("forecast errors (net load: positive is more to serve)")
    one = group.add_mutually_exclusive_group()
    one.add_argument(
        "--sigma",
        type=float,
        metavar="S",
        help="Gaussian, with standard deviation S times each load",
    )
    one.add_argument("--zeta", type=float, metavar="Z", help="the paper's random covariance")
    one.add_argument(
        "--covariance", metavar="FILE", help="Gaussian: a square CSV in MW^2, headed by bus numbers"
    )
    one.add_argument(
        "--errors", metavar="FILE", help="recorded errors: a CSV in MW, headed by bus numbers"
    )
    group.add_argument(
        "--correlation", type=float, metavar="R", help="with --sigma: of each pair (default 0)"
    )
    group.add_argument(
        "--generation",
        action="store_true",
        help="with --errors: positive values are more generation, not more load",
    )


def uncertainty(flags: argparse.Namespace, *, required: bool = True) -> "Uncertainty | None":
    """The errors that the flags state."""
    if flags.correlation is not None and flags.sigma is None:
        raise InputError("--correlation goes with --sigma")
    if flags.generation and flags.errors is None:
        raise InputError("--generation goes with --errors")
    if all(given is None for given in (flags.sigma, flags.zeta, flags.covariance, flags.errors)):
        if required:
            raise InputError("state the forecast errors: --sigma, --zeta, --covariance or --errors")
        return None
    from .. import uncertainty as kinds

    if flags.sigma is not None:
        return kinds.RelativeErrors(flags.sigma, flags.correlation or 0.0)
    if flags.zeta is not None:
        return kinds.PaperErrors(flags.zeta)
    if flags.covariance is not None:
        return kinds.GaussianErrors(flags.covariance)
    return kinds.RecordedErrors(flags.errors, generation=flags.generation)


def add_settings(parser: argparse.ArgumentParser, *, alpha: bool = True) -> argparse._ArgumentGroup:
    """The flags of `Settings` that every solving command has."""
    group = parser.add_argument_group("problem and solver")
    add = group.add_argument
    if alpha:
        add(
            "--alpha",
            type=float,
            default=0.05,
            help="allowed probability of failure (default 0.05)",
        )
    add("--samples", type=int, metavar="N", help="scenarios to fit to (default: from alpha)")
    add("--seed", type=int, default=0, help="seed of the scenarios (default 0)")
    add("--backend", default="clarabel", metavar="NAME", help="QP solver (default clarabel)")
    add("--dc-model", choices=DC_MODELS, default="matpower", help="(default matpower)")
    add(
        "--balancing",
        type=_generator_numbers,
        metavar="LIST",
        help="generators that may balance the errors, by row from 1, such as 1,4-6 (default all)",
    )
    add(
        "--participation",
        metavar="LIST",
        help="fix the factors: one weight for each generator, or apf (the case's own column), "
        "or capacity",
    )
    add(
        "--signed-participation",
        action="store_true",
        help="let quantile choose negative factors too",
    )
    add(
        "--scenario-bound",
        choices=SCENARIO_BOUNDS,
        default="binomial",
        help="how the scenario approach chooses N (default binomial)",
    )
    add("--time-limit", type=float, metavar="SECONDS", help="for each solve; validation is extra")
    add("--no-fallback", action="store_true", help="never hand a failed QP to another solver")
    return group


def settings(flags: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that those flags stand for."""
    import ccopt

    if flags.time_limit is not None and not flags.time_limit > 0:
        raise InputError(f"--time-limit must be positive; got {flags.time_limit:g}")
    names = (
        "alpha",
        "samples",
        "seed",
        "backend",
        "dc_model",
        "balancing",
        "signed_participation",
        "scenario_bound",
    )
    participation = flags.participation
    if participation is not None and not participation.isalpha():
        participation = participation.split(",")
    return {name: getattr(flags, name) for name in names if hasattr(flags, name)} | {
        "participation": participation,
        "options": ccopt.Options(time_limit=flags.time_limit, fallback=not flags.no_fallback),
    }


def names(given: list[str] | None) -> list[str]:
    """A flag's values, whether separated by spaces or by commas."""
    return [name.strip() for part in given or () for name in part.split(",") if name.strip()]


def _generator_numbers(text: str) -> list[int]:
    try:
        ranges = [[int(end) for end in part.split("-", 1)] for part in text.split(",")]
        if any(not ends[0] <= ends[-1] < 10_000_000 for ends in ranges):
            raise ValueError
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 1,4-6") from None
    return [number for ends in ranges for number in range(ends[0], ends[-1] + 1)]


def add_verbosity(group: argparse._ArgumentGroup) -> None:
    """--quiet and --verbose."""
    one = group.add_mutually_exclusive_group()
    one.add_argument("-q", "--quiet", action="store_true", help="print errors only")
    one.add_argument("-v", "--verbose", action="store_true", help="also log each step")


def check_outputs(flags: argparse.Namespace) -> None:
    """Refuse, before any work, a file that cannot be written or that is one of the inputs."""
    given = [getattr(flags, name, None) for name in ("case", "result", "covariance", "errors")]
    inputs = [path for path in (*given, *getattr(flags, "cases", ())) if path]
    taken = {os.path.realpath(path) for path in inputs if os.path.exists(path)}
    outputs = [getattr(flags, name, None) for name in ("out", "report", "write_case", "table")]
    written = getattr(flags, "write_case", None)
    if written is not None and not written.lower().endswith((".m", ".mat", ".py")):
        raise InputError(f"{written}: --write-case takes a file ending in .m, .mat or .py")
    tables = getattr(flags, "csv", None)
    if tables is not None and os.path.exists(tables):
        if not os.path.isdir(tables):
            raise InputError(f"{tables} is a file; --csv takes a folder")
        outputs += [os.path.join(tables, f"{name}.csv") for name in TABLES]
    for path in (path for path in outputs if path is not None):
        folder = os.path.dirname(os.path.abspath(path))
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: writing here would overwrite another file of this command")
        if os.path.isdir(path) or not path:
            raise InputError(f"{path!r} is a folder; name a file")
        if not os.path.isdir(folder):
            raise InputError(f"{path}: its folder does not exist")
        if not os.access(folder, os.W_OK):
            raise InputError(f"{path}: its folder cannot be written to")
        taken.add(os.path.realpath(path))

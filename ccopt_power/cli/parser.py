"""The command line. Each command's module declares its own flags, and imports its work late."""

import argparse
import difflib
from collections.abc import Sequence
from typing import Any

from . import backtest, compare, evaluate, reproduce, schedule, solve, sweep

_COMMANDS = (solve, schedule, evaluate, compare, sweep, backtest, reproduce)
_EXAMPLES = """examples:
  ccopt-power solve demo --sigma 0.05
  ccopt-power solve case118_ieee --sigma 0.05 --correlation 0.1 --out result.json
  ccopt-power schedule network.nc --sigma 0.02 --report day.html
  ccopt-power evaluate case118_ieee result.json --sigma 0.07
  ccopt-power compare demo --sigma 0.05
  ccopt-power sweep demo --sigma 0.05 --report frontier.html

exit status: 0 when the target is met, 1 when no dispatch was found that meets it, 2 for bad input,
3 when a lost worker or scheduler left work undone
"""


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"ccopt-power {version('ccopt')}")
        parser.exit()


class _Parser(argparse.ArgumentParser):
    """Gives an error in a line or two, with the closest command or flag."""

    commands: dict[str, argparse.ArgumentParser]

    def error(self, message: str) -> Any:
        self.exit(2, f"ccopt-power: error: {message}\nSee `{self.prog} --help`.\n")

    def parse_args(self, args: Sequence[str] | None = None, namespace: Any = None) -> Any:  # type: ignore[override]
        flags, unknown = self.parse_known_args(args, namespace)
        if unknown:
            command = self.commands[flags.command]
            known = command.format_help().replace(",", " ").split()
            hint = _suggest(unknown[0].partition("=")[0], [w for w in known if w.startswith("--")])
            command.error(f"unrecognised argument {unknown[0]}{hint}")
        return flags

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            hint, choices = _suggest(value, list(action.choices)) or ".", ", ".join(action.choices)
            self.error(f"unknown {action.dest} {value!r}{hint} Choose from {choices}")


def _suggest(given: str, choices: list[str]) -> str:
    close = difflib.get_close_matches(given.lower(), choices, n=1)
    return f"; did you mean {close[0]}?" if close else ""


def build_parser() -> argparse.ArgumentParser:
    """The parser of the whole command."""
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser(
        prog="ccopt-power",
        description="The cheapest dispatch that keeps all limits with a given probability.",
        epilog=_EXAMPLES,
        **style,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in _COMMANDS:
        name, summary = module.__name__.rpartition(".")[2], module.SUMMARY
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=module.EXAMPLES, **style
        )
        module.add_flags(command)
        command.set_defaults(run=module.run)
    parser.commands = dict(commands.choices)
    return parser

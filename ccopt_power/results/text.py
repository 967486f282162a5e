"""What the summaries share: figures in words, and lines that fit the terminal."""

import math
import re
import textwrap
from collections.abc import Callable, Iterable

from ..notes import Note
from ..records import Probability

Fact = tuple[str, str]
"""A label and its value."""

LISTED = 5
"""The entries of a list that a summary shows, so that it fits on a screen."""
_WIDTH = 100  # characters in a line of the terminal
_LABEL_WIDTH = 16  # fits the usual labels
_VERDICTS = {"solved": "Solved", "infeasible": "Infeasible", "not_found": "Target not met"}


def format_verdict(status: str, message: str) -> str:
    """The outcome in a sentence."""
    return f"{_VERDICTS[status]}: {message}."


def format_money(amount: float) -> str:
    """A cost, with at least four digits."""
    return f"{amount:,.1f}" if abs(amount) >= 100 else f"{amount:.4g}"


def format_estimate(estimate: Probability) -> str:
    """A probability and its interval, with the digits that the interval supports."""
    width = max(estimate.upper - estimate.lower, 1e-9)
    digits = min(4, max(1, math.ceil(-math.log10(width)) - 2))
    # Rounded outwards, so that a narrow interval never reads as certainty.
    steps = 10 ** (digits + 2)
    lower = min(math.floor(estimate.lower * steps), steps - 1) / steps
    upper = math.ceil(estimate.upper * steps) / steps
    interval = f"{lower:.{digits}%} to {upper:.{digits}%}"
    return f"{estimate.probability:.{digits}%} (95% interval {interval})"


def format_percent(
    probability: float, rounding: Callable[[float], int] = math.floor, least: int = 1, most: int = 4
) -> str:
    """A percentage with `least` to `most` decimals: enough for two digits of the risk."""
    needed = math.ceil(-math.log10(max(1 - probability, 1e-12))) - 1
    digits = min(max(least, needed), most)
    return f"{rounding(probability * 10 ** (digits + 2)) / 10**digits:.{digits}f}%"


def format_note(note: Note) -> Fact:
    """A note's topic as a label, and its text."""
    label = note.topic.removeprefix("optimised_").replace("_", " ").capitalize()
    return label.replace("Dc ", "DC "), note.text


def describe_premium(cost: float, nominal: float) -> Fact:
    """What the errors add to the cost."""
    share = f" ({(cost - nominal) / nominal:z.2%})" if nominal > 0 else ""
    words = f"{format_money(cost - nominal)}{share} over the nominal {format_money(nominal)}"
    return "Premium", words


def describe_reserve_cost(cost: float, reserve: float) -> Fact:
    """The cost, split into energy and reserve."""
    return "Of which", f"{format_money(cost - reserve)} energy, {format_money(reserve)} reserve"


def shorten_list(entries: list[str]) -> list[str]:
    """The first few entries, and a count of the rest."""
    if len(entries) <= LISTED:
        return entries
    return [*entries[:LISTED], f"and {len(entries) - LISTED:,} more"]


def wrap(text: str, indent: str = "") -> str:
    """Text in lines that fit the terminal, with `indent` before all but the first."""
    return textwrap.fill(text, _WIDTH, subsequent_indent=indent)


def wrap_verdict(status: str, message: str) -> str:
    """The verdict for the terminal, where what it covers starts a line."""
    parts = re.split(
        r"(?<=\.) (?=This covers|This does not cover)", format_verdict(status, message)
    )
    return "\n".join(map(wrap, parts))


def wrap_facts(facts: Iterable[Fact]) -> list[str]:
    """Each label, with its value wrapped beside it."""
    indent = " " * (_LABEL_WIDTH + 3)
    return [
        textwrap.fill(
            text, _WIDTH, initial_indent=f"  {label:<{_LABEL_WIDTH}} ", subsequent_indent=indent
        )
        for label, text in facts
    ]

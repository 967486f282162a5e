"""What a result says about its model and its target."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Note:
    """One fact about what was modelled, or left out.

    Attributes:
        topic: Such as "branch_limits". Later versions may add topics.
        text: For a reader; the wording may change.
        data: For a program: numbers and lists, under names that depend on the topic.
    """

    topic: str
    text: str
    data: dict[str, Any] = field(default_factory=dict)


def format_target(alpha: float) -> str:
    """1 − α as a percentage, which a small α never rounds to 100%."""
    return f"{(100 - 100 * Decimal(f'{alpha:.6g}')).normalize():f}%"

"""What the plots share: colours, axes, legends, and names kept as text."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK = "#1f2933"  # text and main lines, as in the page's style
PALE = "#dde3ea"  # ranges in the background
GREY = "#7b8794"  # guides and targets
BLUE = "#2b7bba"  # reserve down, and the first series
ORANGE = "#e69f00"  # reserve up, and the second
RED = "#c8371f"  # a limit, or its violation
# For methods or cases. Each has a marker too, so that none is known by colour alone.
COLOURS = (BLUE, ORANGE, "#009e73", RED, "#8e5ea2", INK, "#56b4e9", "#8c6d31")
MARKERS = "os^vDPX<"


def prepare_axes(ax: "Axes | None", title: str) -> "Axes":
    """The given axes, or those of a new pyplot figure, with a title and a light frame."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    ax.set_title(title, loc="left", fontsize="medium")
    return ax


def leave_blank(ax: "Axes", reason: str) -> "Axes":
    """Say why there is no picture."""
    ax.text(0.5, 0.5, reason, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def add_legend(ax: "Axes", handles: Sequence[Any], labels: Sequence[str], most: int) -> None:
    """A legend under the axis label, where it hides nothing, in up to `most` columns that fit."""
    from matplotlib import rcParams

    letters = ax.bbox.width / ax.figure.dpi * 72 / (0.45 * rcParams["font.size"])
    fitting = max(1, min(most, int(letters // (max(map(len, labels)) + 4))))
    legend = ax.legend(
        handles,
        ["-"] * len(labels),  # Matplotlib would drop a name that begins with an underscore
        loc="upper center",
        bbox_to_anchor=(0.5, 0.0),
        borderaxespad=4.0,
        ncols=math.ceil(len(labels) / math.ceil(len(labels) / fitting)),
        fontsize="small",
        frameon=False,
        handlelength=1.4,
        columnspacing=1.2,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)


def shorten(name: object, length: int) -> str:
    """A name on one line, with its middle left out if it is too long."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    half = (length - 1) // 2
    return text if len(text) <= length else f"{text[:half]}…{text[-half:]}"


def format_chance(probability: float) -> str:
    """A small probability in per cent."""
    if probability < 1e-5:
        return "<0.001%" if probability > 0 else "0%"
    return f"{probability:.{2 if probability >= 1e-3 else 3}%}"

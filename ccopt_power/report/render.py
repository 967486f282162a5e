"""Fills a page's template. Text is escaped, and plots become inline SVG."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

_POINTS = 72  # in an inch
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")  # a user's name may have these


def render(template: str, **context: Any) -> str:
    """The page of a file in `templates`."""
    return _ENVIRONMENT.get_template(template).render(context)


def _picture(
    label: str,
    size: tuple[float, float],
    draw: Callable[..., object],
    result: object,
    *,
    kind: str = "",
    **options: Any,
) -> Markup:
    """`draw(result, ax, **options)` as SVG, in an element of the class `kind`.

    `size` is in inches. `label` describes the plot, and is unique on its page.
    """
    from matplotlib import style
    from matplotlib.figure import Figure

    # The user's own style would change the bytes; the salt decides the ids of shared shapes.
    settings = {"svg.fonttype": "none", "svg.hashsalt": label + kind, "font.size": 9.5}
    text = io.StringIO()
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser has fonts
        figure = Figure(figsize=size, layout="constrained")
        draw(result, figure.subplots(), **options)
        nothing = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(text, format="svg", metadata=nothing)
    # Matplotlib has escaped the text. Its ids of groups would repeat from plot to plot.
    body = re.sub(r'<g id="[^"]*"', "<g", text.getvalue().split("<svg", 1)[1].split(">", 1)[1])
    frame = Markup(
        '<div class="{}"><svg viewBox="0 0 {:g} {:g}" role="img" aria-label="{}">{}</div>'
    )
    return frame.format(kind, _POINTS * size[0], _POINTS * size[1], label, Markup(body))


def _blank_unprintable(value: object) -> object:
    return value if isinstance(value, Markup) else _UNPRINTABLE.sub(" ", str(value))


_ENVIRONMENT = Environment(
    loader=PackageLoader("ccopt_power.report"),
    autoescape=True,
    finalize=_blank_unprintable,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_ENVIRONMENT.globals["picture"] = _picture

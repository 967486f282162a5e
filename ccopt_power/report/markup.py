"""The pieces of a page. Every function escapes the text that it is given."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


Draw = Callable[["Axes"], object]

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: #fff; margin: 0 auto;
  max-width: 64rem; padding: 1.2rem 1rem 3rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; line-height: 1.25; margin: 0 0 .8rem }
h2 { font-size: 1.15rem; margin: 2rem 0 .4rem; border-bottom: 1px solid #dde3ea }
p { margin: .4rem 0 .8rem; color: #52606d }
.good, .bad, .plain { color: inherit; font-size: 1.1rem; padding: .7rem 1rem;
  border-left: 5px solid #7b8794; background: #f3f5f7 }
.good { border-color: #1b8a5a; background: #e9f6ef }
.bad { border-color: #c8371f; background: #fcedea }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .2rem 1.2rem }
dt, figcaption { color: #52606d }
dd, figure { margin: 0 }
figure { break-inside: avoid }
figcaption { font-size: .85rem; text-align: center }
svg { display: block; width: 100%; height: auto }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(17rem, 1fr)); gap: 1rem }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(17rem, 1fr)); gap: 0 2rem }
.pair svg, .narrow svg { max-width: 30rem }
.narrow { display: none }
.scroll { overflow-x: auto; margin-bottom: .8rem; background:
  linear-gradient(to left, #fff 50%, #fff0) right / 3rem 100% no-repeat local,
  linear-gradient(to left, #1f293355, #1f293300) right / 1rem 100% no-repeat scroll }
table { border-collapse: collapse; font-size: .87rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .55rem; text-align: right; overflow-wrap: normal }
th { vertical-align: bottom; border-bottom: 1px solid #7b8794 }
td { white-space: nowrap; vertical-align: top }
.text { text-align: left }
td.text { white-space: normal }
td.text span { display: block; width: max-content; max-width: min(30rem, 48vw);
  overflow-wrap: anywhere }
details td.text span { max-width: 12rem }
tbody tr:nth-child(even) { background: #1f29330d }
summary { cursor: pointer; color: #52606d; margin-bottom: .4rem }
@media (max-width: 44rem) { .wide { display: none } .narrow { display: block } }
"""


def page(title: str, parts: Iterable[str]) -> str:
    """A whole document, which may load nothing."""
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; style-src 'unsafe-inline'\">",
            f"{tag('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>",
            tag("h1", title),
            *filter(None, parts),
            "</body>\n</html>\n",
        ]
    )


def tag(name: str, text: object, kind: str = "") -> str:
    """An element of class `kind` that holds text."""
    plain = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", " ", str(text))
    return wrap(name, [escape(plain)], kind)


def wrap(name: str, parts: Iterable[str], kind: str = "") -> str:
    """An element of class `kind` that holds other elements."""
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{''.join(parts)}</{name}>"


def table(rows: Sequence[Sequence[str]], text_columns: Sequence[int]) -> str:
    """Headings, then rows. A table wider than the page scrolls on its own, behind a shadow."""

    def cell(index: int, text: str) -> str:
        return wrap("td", [tag("span", text)], "text") if index in text_columns else tag("td", text)

    head = [tag("th", text, "text" * (k in text_columns)) for k, text in enumerate(rows[0])]
    body = [wrap("tr", (cell(*entry) for entry in enumerate(row))) + "\n" for row in rows[1:]]
    parts = [wrap("thead", [wrap("tr", head)]), wrap("tbody", body)]
    return wrap("div", [wrap("table", parts)], "scroll")


def picture(draw: Draw, label: str, size: tuple[float, float], kind: str = "") -> str:
    """A plot as inline SVG, `size` in inches. `label` describes it, and is unique on its page."""
    from matplotlib import style
    from matplotlib.figure import Figure

    # The user's own style would change the bytes; the salt decides the ids of shared shapes.
    settings = {"svg.fonttype": "none", "svg.hashsalt": label + kind, "font.size": 9.5}
    text = io.StringIO()
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser has fonts
        figure = Figure(figsize=size, layout="constrained")
        draw(figure.subplots())
        nothing = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(text, format="svg", metadata=nothing)
    body = re.sub(r'<g id="[^"]*"', "<g", text.getvalue().split("<svg", 1)[1].split(">", 1)[1])
    box = f"0 0 {72 * size[0]:g} {72 * size[1]:g}"
    return wrap(
        "div", [f'<svg viewBox="{box}" role="img" aria-label="{escape(label)}">', body], kind
    )


def full_width(draw: Draw, label: str, height: float, narrow_height: float) -> str:
    """A plot drawn twice, so that its text keeps its size on a narrow screen."""
    wide = picture(draw, label, (9.6, height), "wide")
    return wide + picture(draw, label, (3.8, narrow_height), "narrow")


def section(title: str, note: str, content: str) -> str:
    """A heading and a remark, above other elements."""
    return wrap("section", [tag("h2", title), tag("p", note), content])


def definitions(pairs: Iterable[tuple[str, str]]) -> str:
    """Labels with their values."""
    return wrap("dl", [tag("dt", label) + tag("dd", value) for label, value in pairs])

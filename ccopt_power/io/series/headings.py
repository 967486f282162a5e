"""What a heading or a site's name says, besides the time: its kind, and whether it is only MW."""

import re

from ..tables.quantities import split_unit
from ..tables.table import words

_KINDS = {"forecast": "forecasts?|forecasted|fcst", "actual": "actuals?|measured|observed"}
_ANY_KIND = "|".join(_KINDS.values())
_AT_AN_END = re.compile(
    rf"^(?:{_ANY_KIND})(?:[ _.:-]+|$)|[ _.:-]+[(\[]?(?:{_ANY_KIND})[)\]]?$", re.I
)
_NAMING = re.compile(
    r"(?:(bus|node|area|zone|site|plant|unit|generator|gen|resource|asset|region|location|series"
    r"|variable|farm|column) ?)?(?:name|id|number|no|code|uid)?"
)
_VALUE = re.compile(r"(?:value|power|output|generation|load|demand|p)?", re.IGNORECASE)


def site_name(heading: str) -> str:
    """A heading without its unit, and without a word such as "forecast" at either end."""
    return _AT_AN_END.sub("", split_unit(heading)[0])


def kind_of(heading: str) -> str | None:
    """Either "forecast" or "actual", if the words of a heading say one and not the other."""
    said = words(heading)
    kinds = [kind for kind, form in _KINDS.items() if any(re.fullmatch(form, w) for w in said)]
    return kinds[0] if len(kinds) == 1 else None


def suggests(heading: str, kind: str) -> bool:
    """Whether a heading hints at a table's kind. This is enough for advice, not for reading."""
    hints = (
        r"actual|measur|meter|real|observ" if kind == "actual" else r"forecast|ahead|progn|\bda\b"
    )
    return re.search(hints, " ".join(words(heading))) is not None


def is_share(heading: str) -> bool:
    """Whether its unit is per cent or per unit."""
    return split_unit(heading)[1].lower().replace(".", "") in ("%", "pu")


def heads_names(heading: str) -> bool:
    """Whether it is one such as "site" or "bus id"."""
    return bool(words(heading)) and _NAMING.fullmatch(" ".join(words(heading))) is not None


def heads_values(heading: str) -> bool:
    """Whether it names no site, as "value", "MW" and "load forecast" do not."""
    return _VALUE.fullmatch(site_name(heading)) is not None

"""Bus numbers as people write them in the header of a table."""

import numbers
import re

_LABEL = re.compile(
    r"(?:(?:bus|node|b)[ _.:#-]*(?:(?:no|nr|id|number)[ _.:#-]*)?)?"
    r"(?P<number>[0-9]{1,15}(?:(?:\.[0-9]+)?e\+?[0-9]{1,2}|[.,]0{1,2}|\.0{4,})?)"
    r"(?:[ _]*[(\[]?MW(?:\^?2|²)?[)\]]?)?",
    re.IGNORECASE,
)


def parse_bus_label(label: object) -> int | None:
    """Return the bus that a label such as 309, "309", "bus 309" or "Bus_309" names, or None."""
    if isinstance(label, str):
        # "1.000" is left out on purpose: it is bus 1 in one locale and bus 1000 in another.
        match = _LABEL.fullmatch(label.strip())
        label = float(match["number"].replace(",", ".")) if match else None
    if isinstance(label, bool) or not isinstance(label, numbers.Real):
        return None
    if not (label < 1e15 and not label < 0):
        return None
    value = float(label)
    return int(value) if value.is_integer() else None

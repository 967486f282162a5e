"""A pandapower JSON file, read as plain tables.

pandapower's `from_json` imports the modules that a file names, and builds their classes. Here the
file supplies only numbers and texts. Controllers and other objects do not affect `rundcopp`.
"""

import json
import math
import re
from typing import Any

from ..exceptions import InputError
from .extra_fields import point
from .files import optional_module, reading

_SCALARS = ("name", "f_hz", "sn_mva", "version", "format_version")
_UNUSED = re.compile(
    r"_.*|res_.*|.*_geodata|controller|characteristic|group|protection|output_writer"
)
_DTYPES = re.compile(r"bool|boolean|(?:u?int|U?Int|float|Float)(?:8|16|32|64)")


def load_pandapower(text: str, file: str) -> Any:
    """The network in the file, in the installed pandapower's format."""
    with reading(file, "pandapower JSON"):
        try:
            stored = json.loads(text)
        except json.JSONDecodeError as error:
            raise InputError(f"{file}, line {error.lineno}: not valid JSON: {error.msg}") from None
        if isinstance(stored, dict) and stored.get("_class") == "pandapowerNet":
            stored = stored["_object"]
            stored = json.loads(stored) if isinstance(stored, str) else stored
        if not isinstance(stored, dict) or not _is_table(stored.get("bus")):
            raise InputError(f"{file}: this JSON is not a network from pandapower's to_json")
        pandapower = optional_module("pandapower", "pandapower", file)
        net = pandapower.create_empty_network()
        for key in _SCALARS:
            value = stored.get(key, stored.get("version") if key == "format_version" else None)
            value = value.get("_object") if isinstance(value, dict) else value  # a NumPy number
            if isinstance(value, str | int | float):
                net[key] = value
            elif key != "name":
                raise InputError(f"{file}: it has no {key}; save it with pandapower 2 or later")
        for key, value in stored.items():
            expected = hasattr(net.get(key), "columns")
            if _UNUSED.fullmatch(key):
                continue
            if _is_table(value) and (expected or key.endswith("_characteristic_table")):
                net[key] = _frame(value)
            elif expected:
                raise InputError(f"{file}: {key} is not a plain table")
        for kind in ("trafo", "trafo3w"):
            if any(net[kind].get("tap_dependent_impedance", net[kind].index[:0]).dropna()):
                raise InputError(
                    f"{file}: a {kind}'s tap_dependent_impedance is stored as an object, which is "
                    "not read; use pandapower 3's trafo_characteristic_table"
                )
        pandapower.convert_format(net)
        return net


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("orient") == "split" and "_object" in value


def _frame(stored: dict[str, Any]) -> Any:
    import pandas

    table = json.loads(stored["_object"])
    rows = [[None if isinstance(cell, dict) else cell for cell in row] for row in table["data"]]
    index = pandas.Index(table["index"], dtype="int64")
    frame = pandas.DataFrame(rows, index=index, columns=table["columns"], dtype=object)
    for column in frame.columns:
        dtype = str(stored.get("dtype", {}).get(column))
        if column == "geo":
            places = (point(row[table["columns"].index(column)]) for row in table["data"])
            frame[column] = [
                None if math.isnan(x) else json.dumps({"coordinates": [x, y], "type": "Point"})
                for x, y in places
            ]
        elif _DTYPES.fullmatch(dtype):
            frame[column] = frame[column].astype(dtype)
    return frame

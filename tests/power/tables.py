"""Recorded errors by bus, as a solve on a case with only numbered buses would see them."""

import numpy as np

from ccopt_power import read_case
from ccopt_power.errors.named import named_sites
from ccopt_power.io import parse_bus_label
from ccopt_power.io.error_columns import ErrorColumns, read_error_columns


def read_errors(source):
    """The bus numbers and the errors. A heading that is no bus is refused, as in a solve."""
    columns = read_error_columns(source, str(source) if hasattr(source, "name") else "errors")
    if names := tuple(name for name in columns.names if parse_bus_label(name) is None):
        named_sites(read_case("demo"), ErrorColumns(names, columns.values, 0), None)
    return np.array([parse_bus_label(name) for name in columns.names]), columns.values

"""Reading cases and forecast errors, and writing files. Bad input raises InputError."""

from ccopt_power.io.cases import read_case
from ccopt_power.io.covariance import read_covariance
from ccopt_power.io.errors import read_errors
from ccopt_power.io.files import write_text
from ccopt_power.io.labels import parse_bus_label
from ccopt_power.io.pypsa_net import from_pypsa

__all__ = [
    "from_pypsa",
    "parse_bus_label",
    "read_case",
    "read_covariance",
    "read_errors",
    "write_text",
]

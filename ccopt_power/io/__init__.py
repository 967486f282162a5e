"""Reading cases and forecast errors. Bad input raises InputError."""

from .cases import read_case
from .covariance import read_covariance
from .labels import parse_bus_label
from .pypsa_net import from_pypsa

__all__ = ["from_pypsa", "parse_bus_label", "read_case", "read_covariance"]

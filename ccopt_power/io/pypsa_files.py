"""A PyPSA network from a netCDF file or a folder of CSV files.

PyPSA's importers fetch a path that looks like a URL, ask the internet for a newer release, and set
any attribute of the network that the file names. So they get only a copy of the file's tables.
"""

import logging
import math
import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..exceptions import InputError
from .files import (
    MAX_FILE_BYTES,
    check_unpacked,
    decode_text,
    optional_module,
    read_bytes,
    reading,
    write_bytes,
)
from .pypsa_snapshot import empty_network

_NUMBER_BYTES = 8  # each unpacked value is counted as a float


def load_netcdf(data: bytes, file: str) -> Any:
    """The network that `export_to_netcdf` wrote."""
    with _importing(file, "a PyPSA netCDF file") as network:
        import netCDF4
        import xarray

        with netCDF4.Dataset("network", memory=data) as stored:
            size = sum(math.prod(variable.shape) for variable in stored.variables.values())
            check_unpacked(size * _NUMBER_BYTES, file, MAX_FILE_BYTES)
            if "buses_i" not in stored.variables:
                raise ValueError("it has no buses")
            tables = xarray.open_dataset(xarray.backends.NetCDF4DataStore(stored)).load()
        version = str(tables.attrs.get("network_pypsa_version", "0"))
        tables.attrs = {"network_pypsa_version": version}
        shapes = [name for name in tables.variables if str(name).startswith("shapes_")]
        network.import_from_netcdf(tables.drop_vars(shapes))
    return network


def load_csv_folder(folder: str) -> Any:
    """The network that `export_to_csv_folder` wrote."""
    with _importing(folder, "a PyPSA folder") as network, tempfile.TemporaryDirectory() as copy:
        kinds = {component["list_name"] for component in network.components.values()}
        kinds = (kinds - {"shapes"}) | {"snapshots", "investment_periods"}
        size = 0
        for path in sorted(Path(folder).glob("*.csv")):
            if path.stem.partition("-")[0] in kinds:
                text = decode_text(read_bytes(path), os.fspath(path))
                check_unpacked(size := size + len(text), folder, MAX_FILE_BYTES)
                Path(copy, path.name).write_text(text, encoding="utf-8")
        network.import_from_csv_folder(copy, encoding="utf-8")
    return network


def write_netcdf(network: Any, path: str) -> None:
    """Store a network as `export_to_netcdf` does, but atomically."""
    with _silent(), tempfile.TemporaryDirectory() as folder:
        try:
            network.export_to_netcdf(draft := Path(folder, "network.nc"))
            data = draft.read_bytes()
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"{path}: PyPSA cannot write this network: {error}") from error
    write_bytes(path, data)


@contextmanager
def _importing(file: str, kind: str) -> Iterator[Any]:
    """An empty network, while PyPSA is offline and silent."""
    pypsa = optional_module("pypsa", "pypsa", file)
    offline = pypsa.option_context("general.allow_network_requests", False)
    with reading(file, kind), offline, _silent():
        yield empty_network()


@contextmanager
def _silent() -> Iterator[None]:
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)

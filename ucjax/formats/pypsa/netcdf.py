"""PyPSA's netCDF files, which PyPSA itself opens."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ucjax.formats.json_file import MOST_VALUES
from ucjax.model.errors import InputError


def open_network(path: Path) -> Any:
    if not find_spec("pypsa"):
        raise InputError(
            f'{path}: a netCDF file needs the pypsa extra: pip install ".[pypsa]" in the checkout'
        )
    with _quietly():
        import pypsa
        import xarray

        try:
            with (
                pypsa.option_context("general.allow_network_requests", False),  # for new versions
                xarray.open_dataset(path.resolve(), create_default_indexes=False) as dataset,
            ):
                if not {"snapshots", "buses_i"} <= dataset.sizes.keys():
                    raise ValueError("it has no snapshots, or no buses")
                if sum(x.size for x in dataset.variables.values()) > MOST_VALUES:
                    raise ValueError(f"it has more than the limit of {MOST_VALUES:,} values")
                network = pypsa.Network()
                network.import_from_netcdf(path.resolve())
        except Exception as error:  # these libraries raise errors of every kind on a damaged file
            raise InputError(f"{path}: cannot be read as PyPSA's netCDF: {error}") from None
    return network


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    logger, root = logging.getLogger("pypsa"), logging.getLogger()
    level, placeholder = logger.level, logging.NullHandler()
    logger.setLevel(logging.ERROR)
    root.addHandler(placeholder)  # or a new `Network` sets up the logging of the whole process
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
        root.removeHandler(placeholder)

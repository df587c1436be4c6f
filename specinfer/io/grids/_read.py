"""Opens a grid of models."""

import os
from typing import Any

import xarray as xr

from specinfer.io._options import GridOptions
from specinfer.io._paths import expand, files_under
from specinfer.io._stores import open_store
from specinfer.schema import validate_grid


def read_grid(path: str | os.PathLike[str], **keys: Any) -> xr.Dataset:
    """A grid as a dataset. `keys` are those of a recipe's [grid] table."""
    return load_grid(GridOptions.parse({"path": path, **keys}, "read_grid"))


def load_grid(options: GridOptions) -> xr.Dataset:
    path = expand(options.paths[0])[0]
    grid = open_store(path)
    for key in ("medium", "resolving_power", "flux_kind"):
        if getattr(options, key):
            grid.attrs[key] = getattr(options, key)
    validate_grid(grid, path)
    return grid.set_xindex("wavelength").assign_attrs(notices=[])


def grid_files(options: GridOptions) -> list[str]:
    return [file for path in options.paths for match in expand(path) for file in files_under(match)]

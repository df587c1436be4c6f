"""A catalog in words, and as a flat table."""

from collections import Counter

import pandas as pd
import xarray as xr

from specinfer._variables._catalog import CATALOG

_LINES_SHOWN = 3


def summary_lines(catalog: xr.Dataset) -> list[str]:
    count, stars = catalog.sizes["line"], catalog.attrs["n_stars"]
    frames = Counter(catalog["frame"].values.tolist())
    text = f"catalog: {count:,} line{'s' * (count != 1)} from {stars:,} star{'s' * (stars != 1)}"
    if count:
        shares = [f"{frames[f]:,} {f}" for f in ("rest", "observer", "undetermined") if frames[f]]
        top = catalog.isel(line=slice(_LINES_SHOWN))
        largest = [
            f"{wavelength:.2f} Å ({amplitude:+.1%})"
            for wavelength, amplitude in zip(
                top["wavelength"].values, top["amplitude"].values, strict=True
            )
        ]
        text += f" (frames: {', '.join(shares)}); largest: {', '.join(largest)}"
    return [text, *(f"catalog: {notice}" for notice in catalog.attrs["notices"])]


def line_table(catalog: xr.Dataset) -> pd.DataFrame:
    """One row a line. A variable along `label` becomes a column for each, such as trend_teff."""
    columns = {}
    for name in (name for name in CATALOG if name != "line" and name in catalog):
        if catalog[name].dims == ("line",):
            heading = f"{name}_{catalog.attrs['medium']}" if name == "wavelength" else name
            columns[heading] = catalog[name].values
        elif catalog[name].dims == ("line", "label"):
            for label in catalog["label"].values.tolist():
                columns[f"{name}_{label}"] = catalog[name].sel(label=label).values
    return pd.DataFrame(columns)


def comparison_table(comparison: xr.Dataset) -> pd.DataFrame:
    columns = {f"wavelength_{comparison.attrs['medium']}": comparison["wavelength"].values}
    for name, variable in comparison.drop_vars("wavelength").data_vars.items():
        if variable.ndim == 1:
            columns[str(name)] = variable.values
        else:
            for which in comparison["catalog"].values.tolist():
                columns[f"{name}_{which}"] = variable.sel(catalog=which).values
    return pd.DataFrame(columns)

"""A catalog in words, and a comparison of two as a flat table."""

from collections import Counter

import pandas as pd
import xarray as xr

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


def comparison_table(comparison: xr.Dataset) -> pd.DataFrame:
    columns = {f"wavelength_{comparison.attrs['medium']}": comparison["wavelength"].values}
    for name, variable in comparison.drop_vars("wavelength").data_vars.items():
        if variable.ndim == 1:
            columns[str(name)] = variable.values
        else:
            for which in comparison["catalog"].values.tolist():
                columns[f"{name}_{which}"] = variable.sel(catalog=which).values
    return pd.DataFrame(columns)

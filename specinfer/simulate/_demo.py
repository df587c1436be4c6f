"""The demo's survey, and how well a run of it did."""

from dataclasses import replace

import numpy as np
import xarray as xr

from specinfer.simulate._planted import scattered_lines
from specinfer.simulate._recovery import recovery
from specinfer.simulate._survey import APOGEE_CHIPS, mock_survey

RECIPE = """\
# A simulated survey of a toy star, with planted lines that its grid lacks.
# Change a setting and repeat `specinfer run recipe.toml`. The answers are in truth.zarr.

[grid]
path = "grid.zarr"

[spectra]
path = "spectra.zarr"

[output]
path = "run"
"""


def demo_survey(stars: int) -> tuple[xr.Dataset, xr.Dataset]:
    lines = scattered_lines(16, 4, APOGEE_CHIPS, seed=1)
    for index, line in enumerate(lines):
        if index % 4 == 0:
            lines[index] = replace(line, trend={"teff": -line.amplitude / 1500})
        elif index % 4 == 1:
            lines[index] = replace(line, scatter=0.25 * abs(line.amplitude))
    return mock_survey(stars, seed=1, lines=lines, global_amplitude=0.003, cosmic_rays=3)


def recovery_lines(results: xr.Dataset, catalog: xr.Dataset, truth: xr.Dataset) -> list[str]:
    text = ["Recovery against the truth (simulated data)", "", "  label   rms error  quoted error"]
    for name in (*results.attrs["labels"], "rv"):
        miss = np.sqrt(np.nanmean((results[name].values - truth[name].values) ** 2))
        quoted = np.sqrt(np.nanmean(results[f"{name}_err"].values ** 2))
        units = results[name].attrs.get("units", "")
        text.append(f"  {name:6} {miss:10.3g} {quoted:13.3g}  {units}")

    found = recovery(catalog, truth)
    row_of = dict(zip(found.planted.tolist(), found.rows.tolist(), strict=True))
    wavelength, frame = truth["wavelength"].values, truth["frame"].values
    amplitude, error = catalog["amplitude"].values, catalog["amplitude_err"].values
    text += ["", "  line (Å)   frame     planted  found"]
    for line in np.argsort(wavelength).tolist():
        row = row_of.get(line)
        measured = "missed" if row is None else f"{amplitude[row]:+7.2%} ± {error[row]:.2%}"
        text.append(
            f"  {wavelength[line]:.2f}   {frame[line]:8}  {found.expected[line]:+7.2%}  {measured}"
        )
    verdict = (
        f"{len(found.rows)} of {len(wavelength)} planted lines found in the right frame, "
        f"and {len(found.false_rows)} false"
    )
    if len(found.rows):
        ratio = np.median(amplitude[found.rows] / found.expected[found.planted])
        verdict += f"; median amplitude {ratio:.2f} of the truth"
    return [*text, "", verdict]

"""The catalog and the correction work on the results of every kind of fit."""

import numpy as np
import pytest

import specinfer
from specinfer import PlantedLine
from tests.outliers import surveys as s

STAR = {"teff": 5000.0, "logg": 3.0, "feh": -0.2}
CASES = {
    "mixture": {"noise": ["mixture"]},
    "estimate": {"method": "estimate"},
    "segments": {"rv_per": "segment", "noise_per_segment": True, "resolving_power_per": "star"},
    "fixed": {"fixed": STAR | {"vsini": 0, "rv": 0}},
    "calibrated": {"flux_calibrated": True, "noise": ["fractional", "local"]},
    "redshift": {"redshift_range": (-0.001, 0.001), "kernel_shapes": ["shift", "gaussian"]},
}


@pytest.fixture(scope="module")
def models():
    grid = specinfer.toy_grid((15170.0, 15330.0), flux_kind="surface")
    return grid, specinfer.train(grid)


@pytest.mark.parametrize("case", CASES)
def test_the_line_is_found_and_learned(models, case):
    grid, emulator = models
    mock = specinfer.mock_survey(
        5,
        ranges=[(15200.0, 15250.0), (15250.0, 15300.0)],
        labels=STAR,
        vsini=0,
        rv_sigma=0,
        continuum_degree=0,
        flux_kind="surface",
        flux_scale=1e-20,
        lines=[PlantedLine(15230.0, -0.08)],
    )
    survey = s.fitted(*mock, emulator, **CASES[case])
    row = survey.catalog().isel(line=0)
    assert row.wavelength == pytest.approx(15230, abs=0.1)
    assert row.amplitude == pytest.approx(-0.08, abs=0.015)
    assert np.isnan(row.trend).all() or case != "fixed"
    corrected = specinfer.correct(grid, *survey[:3], labels=survey.truth)
    change = (corrected.flux / grid.flux - 1).sel(wavelength=15230, method="nearest")
    assert (
        -0.16 < change[(grid.teff == 5160) & (grid.logg == 2.75) & (grid.feh == 0)].item() < -0.05
    )

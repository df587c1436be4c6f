"""Mock surveys, fitted, for the tests of the catalog and of the correction."""

from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr

import specinfer
from specinfer import PlantedLine

C = 299_792.458
RANGES = [(15200.0, 15590.0)]
LABELS = ["teff", "logg", "feh"]


class Fitted(NamedTuple):
    results: xr.Dataset
    spectra: xr.Dataset
    emulator: xr.Dataset
    truth: xr.Dataset

    def catalog(self, stars=slice(None), **keys):
        chosen = {"star": stars}
        return specinfer.catalog(
            self.results.isel(chosen), self.spectra.isel(chosen), self.emulator, **keys
        )


@cache
def small_grid():
    return specinfer.toy_grid((15170.0, 15620.0))


@cache
def small_emulator():
    return specinfer.train(small_grid())


def fitted(spectra, truth, emulator=None, **keys):
    emulator = small_emulator() if emulator is None else emulator
    keys = {"method": "optimise", "continuum_degree": 2} | keys
    return Fitted(specinfer.fit(spectra, emulator, **keys), spectra, emulator, truth)


def shifted(wavelength, velocity):
    return wavelength * np.exp(velocity / C)


def rows_near(catalog, wavelength, velocity=40.0):
    distance = C * np.log(catalog.wavelength.values / wavelength)
    return catalog.isel(line=np.flatnonzero(np.abs(distance) < velocity))


def add_line(spectra, truth, star, wavelength, amplitude, width=7.0):
    """To one star, in its rest frame."""
    x = (C * np.log(spectra.wavelength.values / wavelength) - truth.rv.values[star]) / width
    spectra.flux.values[star] += truth.model.values[star] * amplitude * np.exp(-0.5 * x**2)


PLAIN = PlantedLine(15215.0, -0.10)
WEAK = PlantedLine(15240.0, 0.006)
TREND = PlantedLine(15265.0, 0.04, trend={"teff": 4e-5})
SCATTERED = PlantedLine(15290.0, -0.06, scatter=0.02)
NO_MEAN = PlantedLine(15315.0, 0.0, scatter=0.06)
BLEND = (PlantedLine(15340.0, -0.08), PlantedLine(shifted(15340.0, 21.0), -0.06))
CROSSING = (PlantedLine(15370.0, 0.02), PlantedLine(15370.5, 0.12, frame="observer"))
BROAD = PlantedLine(15410.0, -0.08, width=35.0)
WINGED = (PlantedLine(15455.0, -0.12, width=8.0), PlantedLine(15455.0, -0.05, width=30.0))
SHIFT = (PlantedLine(shifted(15500.0, -1.5), 0.3), PlantedLine(shifted(15500.0, 1.5), -0.3))
SKY = PlantedLine(15530.0, -0.03, frame="observer", scatter=0.01)
LINES = [PLAIN, WEAK, TREND, SCATTERED, NO_MEAN, *BLEND, *CROSSING, BROAD, *WINGED, *SHIFT, SKY]
ONLY_IN_ONE_STAR = 15560.0
PECULIAR_STAR, UNREADABLE_STAR = 7, 11


@cache
def menagerie():
    """Sixty stars with a line of every awkward kind."""
    spectra, truth = specinfer.mock_survey(
        60, seed=3, ranges=RANGES, lines=LINES, global_amplitude=0.003, cosmic_rays=2, snr=(80, 200)
    )
    add_line(spectra, truth, PECULIAR_STAR, PLAIN.wavelength, -0.25)
    add_line(spectra, truth, 3, ONLY_IN_ONE_STAR, 0.5)
    spectra.flux[UNREADABLE_STAR] = np.nan
    return fitted(spectra, truth)


@cache
def menagerie_catalog():
    return menagerie().catalog()

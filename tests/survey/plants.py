"""A user's spectrum generator and reader, in which a test plants trouble by making files.

It is copied into each test's folder. A star is singled out by its [Fe/H], which the fit holds at
the manifest's value: the file `fit-crash` with the content 3 makes the fit of star 3 crash.
"""

import ctypes
import os
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
_CENTRES = np.linspace(5003.0, 5037.0, 15) + np.sin(np.arange(15.0))


def feh_of(star):
    return -0.4 + 0.0123 * star


def flux_of(wavelength, teff, feh, sigma=0.12):
    """Lines of two kinds, so that the labels are not degenerate."""
    depth = 0.3 * (1 + 0.5 * feh + 0.4 * np.cos(np.arange(15.0)) * (teff - 5000) / 1000)
    offsets = (wavelength[:, None] - _CENTRES) / sigma
    return 1 - np.exp(-0.5 * offsets**2) @ depth * 0.12 / sigma


def _trouble(stage, is_chosen):
    for kind in ("crash", "hang", "raise", "hold"):
        plant = HERE / f"{stage}-{kind}"
        if plant.exists() and is_chosen(plant.read_text()):
            if kind == "crash":
                ctypes.string_at(0)
            elif kind == "hang":
                ctypes.PyDLL(None).sleep(600)  # with the GIL held, as compiled code does
            elif kind == "raise":
                raise ArithmeticError("planted")
            (HERE / f"held-{os.getpid()}").touch()
            deadline = time.monotonic() + 120
            while plant.exists() and time.monotonic() < deadline:
                time.sleep(0.02)


def _note(name, line):
    with open(HERE / name, "a") as log:
        log.write(f"{line}\n")


class Generator:
    labels = {"teff": (4000.0, 6000.0), "feh": (-0.5, 0.5)}  # noqa: RUF012
    wavelength = np.geomspace(4995.0, 5045.0, 1000)
    medium = "air"
    flux_kind = "normalized"

    def __init__(self):
        _trouble("load", lambda _: True)
        _note("loads.log", os.getpid())

    def spectrum(self, labels):
        _trouble("fit", lambda star: abs(labels["feh"] - feh_of(int(star))) < 1e-9)
        return flux_of(self.wavelength, labels["teff"], labels["feh"])


def read(path):
    _trouble("read", lambda star: Path(path).stem == f"s{int(star):02d}")
    _note("reads.log", Path(path).stem)
    wavelength, flux, error = np.load(path)
    return {"wavelength": wavelength, "flux": flux, "error": error}

"""The Chebyshev continuum of each segment."""

import numpy as np
from numpy.polynomial import chebyshev

from specinfer._arrays import Floats, Ints


def chebyshev_basis(wavelength: Floats, edges: Ints, degree: int) -> Floats:
    """(N, degree + 1), with each segment's own wavelengths mapped to [-1, 1]."""
    counts = np.diff(edges)
    low = np.repeat(wavelength[edges[:-1]], counts)
    high = np.repeat(wavelength[edges[1:] - 1], counts)
    return np.asfortranarray(
        chebyshev.chebvander(2 * (wavelength - low) / (high - low) - 1, degree)
    )


def evaluate_segments(basis: Floats, edges: Ints, coefficients: Floats) -> Floats:
    """Each segment's rows of `basis` (N, D) times its row of `coefficients` (S, D)."""
    return np.concatenate(
        [
            basis[low:high] @ row
            for low, high, row in zip(edges, edges[1:], coefficients, strict=False)
        ]
    )


def flux_envelope(wavelength: Floats, flux: Floats, error: Floats) -> Floats:
    """A smooth, positive level that follows one segment's flux, whatever its outliers."""
    bins = int(np.clip(len(flux) // 16, 1, 24))
    chosen = np.linspace(0, len(flux) - 1, len(flux) // bins * bins).astype(int).reshape(bins, -1)
    levels = np.median(flux[chosen], axis=1)
    domain = wavelength[[0, -1]]
    centres = wavelength[chosen].mean(axis=1)
    smooth = chebyshev.Chebyshev.fit(centres, levels, min(bins // 4, 4), domain)(wavelength)
    floor = max(0.5 * levels.min(), 0.02 * levels.max(), 0.1 * float(np.median(error)))
    return np.maximum(smooth, floor)

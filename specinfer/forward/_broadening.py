"""Broadening kernels as transfer functions. Frequencies are in cycles per km/s."""

import numpy as np
from scipy.special import j1

from specinfer._arrays import Floats


def rotation_transfer(frequency: Floats, vsini: Floats, limb_darkening: float) -> Floats:
    """Of Gray's rotation profile with linear limb darkening: (B, F) for vsini (B,)."""
    x = 2 * np.pi * vsini[:, None] * frequency
    small = x < 0.02  # where the closed forms cancel, and at vsini = 0
    safe = np.where(small, 1.0, x)
    disc = np.where(small, 1 - x**2 / 8 + (x * x) ** 2 / 192, 2 * j1(safe) / safe)
    darkened = np.where(
        small,
        1 - x**2 / 10 + (x * x) ** 2 / 280,
        3 * (np.sin(safe) / safe - np.cos(safe)) / safe**2,
    )
    weight = 2 * limb_darkening / (3 - limb_darkening)
    return (1 - weight) * disc + weight * darkened


def instrument_transfer(frequency: Floats, variance: Floats, pixel: Floats) -> Floats:
    """Of the mean over a pixel, and the Gaussian that brings the total to `variance` in (km/s)².

    The pixel is a part of the line-spread function as measured, so it must not add to it. Where
    the grid lacks less than a pixel's worth of broadening, only that much is applied.
    """
    variance = np.maximum(variance, 0.0)[..., None]
    box = np.minimum(pixel[..., None], np.sqrt(12 * variance))
    exponent = -2 * np.pi**2 * frequency**2 * (variance - box**2 / 12)
    return np.sinc(box * frequency) * np.exp(np.maximum(exponent, -60.0))  # no slow subnormals


def rotation_variance(vsini: float, limb_darkening: float) -> float:
    """The second moment of the rotation profile in (km/s)²."""
    weight = 2 * limb_darkening / (3 - limb_darkening)
    return vsini**2 * ((1 - weight) / 4 + weight / 5)

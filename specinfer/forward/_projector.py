"""Broadening, Doppler shift and resampling, from the models' axis to one star's pixels."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from specinfer._arrays import Floats, Ints
from specinfer._compiled import compiled
from specinfer._log_axis import LogAxis
from specinfer._wavelengths import SPEED_OF_LIGHT
from specinfer.forward._broadening import instrument_transfer, rotation_transfer


class Projector:
    """Each segment cuts a window from the model, filters it by FFT and samples it by cubic spline.

    Pixels are at `log_wavelength` (N,), in vacuum, with line-spread `sigma` (N,) and `width`
    (N,) in km/s. The models already have `model_sigma`. Windows are centred for the shifts
    `shift` (S,), in ln(1 + z), and leave `margin` km/s for other shifts and for broadening.
    """

    def __init__(
        self,
        axis: LogAxis,
        model_sigma: float,
        log_wavelength: Floats,
        edges: Ints,
        sigma: Floats,
        width: Floats,
        shift: Floats,
        margin: float,
        limb_darkening: float,
    ) -> None:
        self._axis, self._edges, self._limb_darkening = axis, edges, limb_darkening
        segment = np.repeat(np.arange(len(shift)), np.diff(edges))
        position = axis.position(log_wavelength)
        pad = margin / axis.velocity_step + 8
        first = np.floor(position[edges[:-1]] - shift / axis.step - pad).astype(np.int64)
        last = np.ceil(position[edges[1:] - 1] - shift / axis.step + pad).astype(np.int64)
        self._length = fft.next_fast_len(int((last - first).max()) + 1, real=True)
        # The part of the models' axis that `project` must be given.
        start = int(np.clip(first.min(), 0, axis.size - 1))
        self.span = slice(start, int(np.clip(first.max() + self._length, start + 1, axis.size)))
        self._first = first - self.span.start
        self._position = position - first[segment]
        self._frequency = fft.rfftfreq(self._length, axis.velocity_step)

        self._model_variance = model_sigma**2
        self._pixel = np.array([np.median(part) for part in np.split(width, edges[1:-1])])
        # A pixel wider than the stated line-spread function still averages over its own width.
        box = width**2 / 12
        variance = np.where(box > sigma**2, box + self._model_variance, sigma**2)
        self._variances, self._shares = _variance_nodes(variance, edges)
        self._transfer = self._instrument(np.ones((1, len(shift))))

    def project(
        self, flux: Floats, shift: Floats, vsini: Floats, blur: Floats | None = None
    ) -> Floats:
        """Models (B, span) on the pixels (B, N).

        `shift` is (B, S), `vsini` (B,), and `blur` (B, S) multiplies the line-spread width.
        Any of those may have one row for all.
        """
        transfer = self._transfer if blur is None else self._instrument(blur)
        windows = _cut_windows(np.ascontiguousarray(flux), self._first, self._length)
        transformed = fft.rfft(windows, overwrite_x=True)[:, :, None, :]
        if transfer.shape[2] > 1:
            transformed = np.repeat(transformed, transfer.shape[2], axis=2)
        rotation = rotation_transfer(self._frequency, vsini, self._limb_darkening)
        _filter(transformed, transfer, rotation)
        coefficients = fft.irfft(transformed, self._length, overwrite_x=True)
        offsets = np.ones((len(flux), 1)) * (shift / self._axis.step)
        return _sample_splines(coefficients, self._position, offsets, self._edges, self._shares)

    def _instrument(self, blur: Floats) -> Floats:
        """(B, S, nodes, F), with the filter that turns samples into spline coefficients."""
        lacking = self._variances * blur[:, :, None] ** 2 - self._model_variance
        spline = (2 + np.cos(2 * np.pi * self._frequency * self._axis.velocity_step)) / 3
        return instrument_transfer(self._frequency, lacking, self._pixel[:, None]) / spline


def pixel_widths(log_wavelength: Floats) -> Floats:
    """In km/s, for one segment. The nearer neighbour counts, so that a gap is not a wide pixel."""
    steps = np.diff(log_wavelength) * SPEED_OF_LIGHT
    return np.minimum(np.append(steps, np.inf), np.insert(steps, 0, np.inf))


def _variance_nodes(variance: Floats, edges: Ints) -> tuple[Floats, Floats]:
    """A few widths (S, nodes) to broaden by, and each pixel's share (N, nodes) of each.

    The broadened model is smooth in the logarithm of the width, so a polynomial through a few
    widths gives it for every pixel's own.
    """
    level = np.log(variance)
    low, high = np.minimum.reduceat(level, edges[:-1]), np.maximum.reduceat(level, edges[:-1])
    spread = float((high - low).max())
    count = 1 if spread < 1e-3 else min(2 + int(np.sqrt(8 * spread)), 8)
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    middle, half = (low + high) / 2, np.maximum((high - low) / 2, 1e-9)
    x = (level - np.repeat(middle, np.diff(edges))) / np.repeat(half, np.diff(edges))
    basis = np.polynomial.chebyshev.chebvander
    shares = basis(x, count - 1) @ np.linalg.inv(basis(nodes, count - 1))
    return np.exp(middle[:, None] + half[:, None] * nodes), shares


@compiled
def _cut_windows(flux: Floats, first: Ints, length: int) -> Floats:
    """(B, S, length). Beyond the ends of the model, its end values go on."""
    windows = np.empty((len(flux), len(first), length))
    for b in range(len(flux)):
        for segment in range(len(first)):
            for i in range(length):
                windows[b, segment, i] = flux[b, min(max(first[segment] + i, 0), flux.shape[1] - 1)]
    return windows


@compiled
def _filter(transformed: NDArray[np.complex128], instrument: Floats, rotation: Floats) -> None:
    """In place. Either filter may have one row for the whole batch."""
    batch, segments, nodes, size = transformed.shape
    for b in range(batch):
        spin = rotation[b % len(rotation)]
        for segment in range(segments):
            for node in range(nodes):
                row, blur = (
                    transformed[b, segment, node],
                    instrument[b % len(instrument), segment, node],
                )
                for i in range(size):
                    row[i] *= blur[i] * spin[i]


@compiled
def _sample_splines(
    coefficients: Floats, position: Floats, offsets: Floats, edges: Ints, shares: Floats
) -> Floats:
    batch, segments, nodes, length = coefficients.shape
    sampled = np.zeros((batch, len(position)))
    for b in range(batch):
        for segment in range(segments):
            for node in range(nodes):
                spline = coefficients[b, segment, node]
                for i in range(edges[segment], edges[segment + 1]):
                    x = min(max(position[i] - offsets[b, segment], 1.0), length - 3.0)
                    j = int(x)
                    t = x - j
                    u = 1.0 - t
                    value = (
                        spline[j - 1] * u * u * u
                        + spline[j] * (4.0 - 3.0 * t * t * (1.0 + u))
                        + spline[j + 1] * (4.0 - 3.0 * u * u * (1.0 + t))
                        + spline[j + 2] * t * t * t
                    )
                    sampled[b, i] += shares[i, node] * value * (1.0 / 6.0)
    return sampled

"""The noise hyperparameters: the covariance that they give, and their fit to a residual."""

from collections.abc import Callable
from functools import partial

import numpy as np

from specinfer._arrays import Floats
from specinfer.inference._newton import Quadratic, climb, with_prior
from specinfer.inference._parameters import Parameters
from specinfer.inference._reference import Reference
from specinfer.likelihood._mixture import mixture_terms
from specinfer.likelihood._whitener import Whitener

# Given hyperparameters (H,): the log likelihood, and terms (N,) or (2, N) whose changes give
# its gradient and its Fisher information.
_Terms = Callable[[Floats], tuple[float, Floats]]


def noise_value(reference: Reference, noise: Floats, name: str, default: float) -> Floats:
    """One hyperparameter for each row of `noise`, or its default if the fit lacks it."""
    if name not in reference.noise_names:
        return np.full(len(noise), default)
    return noise[:, reference.noise_names.index(name)]


def white_variance(reference: Reference, noise: Floats, rows: slice = slice(None)) -> Floats:
    """The diagonal part of the covariance. `noise` has one row, or one for each segment."""
    scale = noise_value(reference, noise, "noise_scale", 1.0)
    fraction = np.exp(noise_value(reference, noise, "ln_f", -np.inf))
    if len(noise) > 1:
        scale, fraction = reference.pixels.spread(np.array([scale, fraction]))
    variance = scale * reference.pixels.variance[rows] + reference.emulator_variance[rows]
    if "ln_f" in reference.noise_names:
        variance += (fraction * reference.model[rows]) ** 2
    return variance


def whitener_of(reference: Reference, noise: Floats, rows: slice | None = None) -> Whitener:
    """Of all the pixels, or of the one segment `rows`."""
    pixels = reference.pixels
    edges = pixels.edges if rows is None else np.array([0, rows.stop - rows.start])
    rows = slice(None) if rows is None else rows
    return Whitener.of(
        white_variance(reference, noise, rows),
        pixels.coordinate[rows],
        edges,
        noise_value(reference, noise, "global_amplitude", 0.0),
        noise_value(reference, noise, "global_length", 1.0),
    )


def fit_noise(
    reference: Reference, parameters: Parameters, noise: Floats, residual: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """The most probable hyperparameters (G, H) for what the linear terms leave, and errors."""
    fitted, errors = noise.copy(), np.zeros_like(noise)
    if len(parameters.free) == 0:
        return fitted, errors
    mixture = "mixture" in reference.options.noise
    for group, rows in enumerate([None] if len(noise) == 1 else reference.pixels.slices):
        if mixture:
            terms: _Terms = partial(_mixture_terms, reference, residual)
        else:
            terms = partial(_gaussian_terms, reference, residual, rows)
        score = _Scoring(parameters, terms)
        start = parameters.coordinates(noise[group])
        peak = climb(score.value, score.quadratic, start, parameters, tolerance)
        fitted[group] = parameters.values(peak.x)
        slope = np.where(parameters.logged, fitted[group, parameters.free], 1.0)
        errors[group, parameters.free] = peak.errors * slope
    return fitted, errors


def _gaussian_terms(
    reference: Reference, residual: Floats, rows: slice | None, values: Floats
) -> tuple[float, Floats]:
    whitener = whitener_of(reference, values[None], rows)
    white = whitener.whiten(residual if rows is None else residual[rows])
    value = whitener.log_normalisation - 0.5 * float(white @ white)
    return value, np.array([white, whitener.log_scale])


def _mixture_terms(reference: Reference, residual: Floats, values: Floats) -> tuple[float, Floats]:
    density, _ = mixture_terms(residual, white_variance(reference, values[None]), *values[-2:])
    return float(density.sum()), density


class _Scoring:
    """Fisher scoring, from one more pass over the pixels for each hyperparameter."""

    def __init__(self, parameters: Parameters, terms: _Terms) -> None:
        self._parameters, self._terms = parameters, terms
        self._last: tuple[bytes, float, Floats] | None = None

    def _at(self, x: Floats) -> tuple[float, Floats]:
        if self._last is None or self._last[0] != x.tobytes():
            self._last = (x.tobytes(), *self._terms(self._parameters.values(x)))
        return self._last[1:]

    def value(self, x: Floats) -> float:
        prior = self._parameters.log_prior(self._parameters.values(x[None]))
        return self._at(x)[0] + float(prior[0])

    def quadratic(self, x: Floats) -> Quadratic:
        value, terms = self._at(x)
        steps = self._parameters.small_steps(x)
        moved = [self._terms(v) for v in self._parameters.values(x + np.diag(steps))]
        gradient = (np.array([pair[0] for pair in moved]) - value) / steps
        slopes = np.array([(pair[1] - terms) / h for pair, h in zip(moved, steps, strict=True)])
        if terms.ndim == 1:  # each pixel's log density
            return with_prior(self._parameters, x, value, gradient, slopes @ slopes.T)
        # Each pixel is Gaussian about a prediction from those before it, with its own scale.
        scale = slopes[:, 1]
        prediction = slopes[:, 0] + terms[0] * scale
        fisher = prediction @ prediction.T + 2 * scale @ scale.T
        return with_prior(self._parameters, x, value, gradient, fisher)

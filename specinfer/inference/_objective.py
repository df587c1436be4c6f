"""A star's log posterior, for given noise hyperparameters and local kernels."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError

from specinfer._arrays import Floats
from specinfer.emulators._base import Emulator
from specinfer.inference._kernels import Kernels
from specinfer.inference._newton import Quadratic, with_prior
from specinfer.inference._noise import white_variance, whitener_of
from specinfer.inference._reference import Reference
from specinfer.inference._state import StarState
from specinfer.likelihood._banded import Banded
from specinfer.likelihood._design import WhitenedDesign
from specinfer.likelihood._marginal import Marginal
from specinfer.likelihood._mixture import mixture_terms
from specinfer.likelihood._whitener import Whitener

_BATCH = 8  # models computed together: enough to share the overheads, few enough for the cache
_MIXTURE_PASSES = 3


class Solution(NamedTuple):
    """The likelihood at one point. Coefficients run: emulator, catalog, kernels, continuum."""

    log_likelihood: float
    marginal: Marginal
    flux: Floats  # (N,), before the continuum
    outlier_probability: Floats | None = None


class Objective:
    def __init__(self, reference: Reference, noise: Floats, kernels: Kernels) -> None:
        self.reference, self.noise, self.kernels = reference, noise, kernels
        self.star = reference.star
        self.parameters = reference.star.parameters
        self.whitener = whitener_of(reference, noise)
        self.kernel_columns = reference.columns_of(kernels)
        self.banded = Banded.join(reference.known_columns, self.kernel_columns)
        self.design = WhitenedDesign(self.whitener, reference.error_columns, self.banded)
        self.n_errors = reference.error_columns.shape[1]
        self.first_kernel = self.n_errors + len(reference.known)
        self.first_continuum = self.first_kernel + len(kernels)
        self._constant_sigma = np.concatenate(
            [reference.known.scale, kernels.scale, reference.continuum_sigma.ravel()]
        )

    @classmethod
    def of(cls, emulator: Emulator, state: StarState) -> "Objective":
        return cls(Reference(emulator, state), state.noise, state.kernels)

    def prior_sigma(self, weight_sigma: Floats) -> Floats:
        """Of every linear coefficient."""
        return np.concatenate([weight_sigma[: self.n_errors], self._constant_sigma])

    def solve(self, flux: Floats, weight_sigma: Floats, riders: Floats | None = None) -> Solution:
        """For one model (N,). Products with the `riders` (N, R) are in the marginal's `reduced`."""
        reference = self.reference
        columns = reference.basis * flux[:, None]
        vectors = (reference.data - columns[:, 0])[:, None]
        if riders is not None:
            vectors = np.concatenate([vectors, riders], axis=1)
        if "mixture" in reference.options.noise:
            return self._solve_mixture(flux, columns, vectors)
        equations = self.design.normal_equations(columns, vectors)
        marginal = Marginal(equations, self.prior_sigma(weight_sigma))
        return Solution(marginal.log_likelihood, marginal, flux)

    def _solve_mixture(self, flux: Floats, columns: Floats, vectors: Floats) -> Solution:
        """The continuum is not Gaussian here: reweighting finds its peak, Laplace its volume."""
        reference, pixels = self.reference, self.reference.pixels
        variance, (fraction, extra) = white_variance(reference, self.noise), self.noise[0, -2:]
        residual = reference.data - flux * reference.continuum(reference.coefficients)
        density, probability = mixture_terms(residual, variance, fraction, extra)
        for _ in range(_MIXTURE_PASSES):
            weight = (1 - probability) / variance + probability / (variance + extra)
            whitener = Whitener.of(1 / weight, pixels.coordinate, pixels.edges)
            design = WhitenedDesign(whitener, reference.error_columns, self.banded)
            marginal = Marginal(design.normal_equations(columns, vectors), self._constant_sigma)
            residual = reference.data - flux * reference.continuum(self.coefficients(marginal.mean))
            density, probability = mixture_terms(residual, variance, fraction, extra)
        volume = marginal.log_normalisation - whitener.log_normalisation
        value = density.sum() - 0.5 * np.sum(marginal.standard_means[:, 0] ** 2) + volume
        return Solution(float(value), marginal, flux, probability)

    def solve_at(self, values: Floats) -> Solution:
        spectra = self.star.evaluate(values[None])
        return self.solve(spectra.flux[0], spectra.weight_sigma[0])

    def solve_at_reference(self) -> Solution:
        return self.solve(self.reference.spectra.flux[0], self.reference.spectra.weight_sigma[0])

    def log_posterior(self, values: Floats) -> Floats:
        """At `values` (B, n). Anything impossible is -inf, never an exception."""
        result = self.parameters.log_prior(values)
        allowed = np.flatnonzero(np.isfinite(result))
        if len(allowed):
            result[
                allowed[~self.star.emulator.supports(values[allowed, self.star.labels])]
            ] = -np.inf
        allowed = np.flatnonzero(np.isfinite(result))
        for start in range(0, len(allowed), _BATCH):
            rows = allowed[start : start + _BATCH]
            spectra = self.star.evaluate(values[rows])
            for row, flux, sigma in zip(rows, spectra.flux, spectra.weight_sigma, strict=True):
                try:
                    result[row] += self.solve(flux, sigma).log_likelihood
                except LinAlgError:
                    result[row] = -np.inf
        return np.where(np.isfinite(result), result, -np.inf)

    def value(self, x: Floats) -> float:
        return float(self.log_posterior(self.parameters.values(x[None]))[0])

    def quadratic(self, x: Floats) -> Quadratic:
        """Gauss-Newton, with the emulator's errors changing with the labels."""
        flux, sigma, slopes, sigma_slopes = self.star.slopes(x)
        coefficients = self.coefficients(self.solve(flux, sigma).marginal.mean)
        solution = self.solve(flux, sigma, (slopes * self.reference.continuum(coefficients)).T)
        marginal, count = solution.marginal, self.n_errors
        sigma_slopes = sigma_slopes[:, :count]
        factor = marginal.standard_factor[:count]
        learned = np.eye(count) - factor @ factor.T
        pull = marginal.standard_means[:count, 0] ** 2 - np.diag(learned)
        gradient = marginal.reduced[1:, 0] + sigma_slopes @ pull
        curvature = marginal.reduced[1:, 1:] + 2 * sigma_slopes @ learned**2 @ sigma_slopes.T
        return with_prior(self.parameters, x, solution.log_likelihood, gradient, curvature)

    def coefficients(self, linear: Floats) -> Floats:
        """The continuum's (S, D), from all the linear coefficients."""
        mean = self.reference.continuum_mean
        return mean + linear[self.first_continuum :].reshape(mean.shape)

    def residual(self, flux: Floats, linear: Floats) -> Floats:
        """What is left of the data after every linear term."""
        reference = self.reference
        local = self.banded.combine(linear[self.n_errors : self.first_continuum], len(flux))
        model = flux * reference.continuum(self.coefficients(linear))
        return reference.data - model - reference.error_columns @ linear[: self.n_errors] - local

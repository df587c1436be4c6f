"""The parts of a star's likelihood that are held at its current fit.

Terms of the covariance scale with the model and its continuum. Their change over the posterior is
of second order, so they are computed once, here, and renewed as the fit moves.
"""

from dataclasses import replace

import numpy as np

from specinfer._arrays import Floats
from specinfer._errors import SpecinferError
from specinfer._wavelengths import SPEED_OF_LIGHT
from specinfer.emulators._base import Emulator
from specinfer.forward._continuum import chebyshev_basis, evaluate_segments
from specinfer.inference._kernels import Kernels, locate_lines
from specinfer.inference._state import StarState
from specinfer.likelihood._banded import Banded

_FREE_CONTINUUM = 10.0
_CALIBRATION_ERROR = 0.02
_FAINTEST_MODEL = 0.02  # of the continuum: keeps a kernel in a black line core from vanishing


class Reference:
    """Fluxes here are in the units of Pixels.flux."""

    def __init__(self, emulator: Emulator, state: StarState) -> None:
        self.star = state.model(emulator)
        self.pixels = pixels = state.pixels
        self.options = options = state.options
        self.noise_names = [item.name for item in state.noise_parameters.items]
        self.spectra = spectra = self.star.evaluate(state.values[None])
        bare = spectra.flux[0]
        if not np.all(np.isfinite(bare)) or np.any(pixels.means(bare) <= 0):
            raise SpecinferError(
                "the emulator has no positive spectrum at the labels allowed; "
                "check `fixed` and `priors` against the grid's holes"
            )

        # The continuum of each segment is its level times a series that starts at about 1.
        self.levels = pixels.means(pixels.envelope) / pixels.means(bare)
        if options.flux_calibrated:
            self.levels = np.ones(len(self.levels))
        basis = chebyshev_basis(
            np.exp(pixels.log_wavelength), pixels.edges, options.continuum_degree
        )
        self.basis = basis * (pixels.spread(self.levels) / pixels.envelope)[:, None]
        self.continuum_sigma = _continuum_prior(state)
        self.continuum_mean = np.zeros_like(self.continuum_sigma)
        self.continuum_mean[:, 0] = 1.0
        self.coefficients = (
            self.continuum_mean
            if state.continuum is None
            else state.continuum / self.levels[:, None]
        )
        continuum = self.continuum(self.coefficients)
        self.model = bare * continuum
        self.kernel_weight = np.maximum(self.model, _FAINTEST_MODEL)

        self.error_columns = np.zeros((len(bare), 0))
        self.emulator_variance = np.zeros(len(bare))
        if options.noise:
            gain = continuum * spectra.throughput[0]
            self.error_columns = self.star.error_columns(state.values) * gain[:, None]
            self.emulator_variance = self.star.pixel_variance(state.values) * gain**2
        if "mixture" in options.noise:  # it has no correlated terms
            weight_variance = spectra.weight_sigma[0] ** 2
            self.emulator_variance += self.error_columns**2 @ weight_variance
            self.error_columns = self.error_columns[:, :0]

        self.known, self.known_columns = self._known_lines(state)
        # A catalog line's mean amplitude is a part of the model; only its scatter is noise.
        self.data = pixels.flux - self.known_columns.combine(self.known.amplitude, len(bare))

    def continuum(self, coefficients: Floats) -> Floats:
        return evaluate_segments(self.basis, self.pixels.edges, coefficients)

    def columns_of(self, kernels: Kernels) -> Banded:
        return kernels.columns(self.pixels, self.kernel_weight, self.options.kernel_shapes)

    def _known_lines(self, state: StarState) -> tuple[Kernels, Banded]:
        lines = state.setup.known_lines
        if lines is None:
            return Kernels.none(), Banded.empty()
        shifts = np.where(
            lines.in_observer_frame[:, None],
            self.pixels.frame_shift,
            self.star.shifts(state.values),
        )
        observed = lines.log_wavelength[:, None] + shifts
        line, segment, _ = locate_lines(self.pixels, observed)
        expected = lines.expected(state.values[self.star.labels])[line]
        centre = SPEED_OF_LIGHT * observed[line, segment]
        kernels = Kernels.at(segment, line, centre, lines.width[line], expected)
        kernels = replace(kernels, scale=lines.sigma[line])
        return kernels, kernels.columns(self.pixels, self.kernel_weight, lines.shape)


def _continuum_prior(state: StarState) -> Floats:
    """The prior sigma (S, D) of each Chebyshev coefficient, as a fraction of the flux."""
    options, segments = state.options, state.pixels.segment
    if options.flux_calibrated:
        default = _CALIBRATION_ERROR
    else:
        default = 1.0 if options.continuum_taper else _FREE_CONTINUUM
    degree = np.maximum(np.arange(options.continuum_degree + 1), 1.0)
    sigma = np.tile(
        (options.continuum_sigma or default) / degree**options.continuum_taper, (len(segments), 1)
    )
    if not options.flux_calibrated:
        sigma[:, 0] = _FREE_CONTINUUM
        return sigma
    anchor = segments[0] if options.anchor_segment is None else options.anchor_segment
    if anchor not in segments:
        raise SpecinferError(
            f"anchor_segment {anchor} is not fitted; choose one of {', '.join(map(str, segments))}"
        )
    sigma[segments == anchor, 0] = 0.0
    return sigma

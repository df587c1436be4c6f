"""Forced measurement: every candidate's amplitude in one star, from its stored fit.

All candidates are solved for at once, under the star's own covariance, together with changes of
its labels, velocity, continuum and emulator weights, and with its other local kernels.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from specinfer._arrays import Bools, Floats, Ints
from specinfer._wavelengths import SPEED_OF_LIGHT
from specinfer.inference._kernels import locate_lines
from specinfer.inference._rebuild import FittedStar
from specinfer.likelihood._banded import Banded
from specinfer.likelihood._design import WhitenedDesign
from specinfer.likelihood._marginal import Marginal, NormalEquations
from specinfer.likelihood._shapes import kernel_columns
from specinfer.likelihood._whitener import Whitener
from specinfer.outliers._block import StarBlock
from specinfer.outliers._lines import Lines, as_sparse, overlap

_SAME_FEATURE = 0.2  # the overlap above which a star's own kernel gives way to a candidate
_AT_A_BOUND = 1e-3  # of a parameter's range


def frame_shifts(star: FittedStar) -> Floats:
    """(frame, S): what to add to a position in each frame to have it on the star's pixels."""
    pixels, frames = star.pixels, (star.rest_log_wavelength, star.observer_log_wavelength)
    return SPEED_OF_LIGHT * (pixels.log_wavelength - np.array(frames))[:, pixels.edges[:-1]]


def _adding(slots: Ints, count: int) -> sparse.csc_array:
    """The matrix that adds entry i of a vector into `slots[i]`."""
    entries = np.ones(len(slots)), slots, np.arange(len(slots) + 1)
    return sparse.csc_array(entries, (count, len(slots)))


class PlacedLines:
    """Lines on a star's pixels: a column for each segment that reaches each line."""

    def __init__(self, star: FittedStar, lines: Lines) -> None:
        pixels = star.pixels
        centres = lines.centre[:, None] + frame_shifts(star)[lines.frame]
        self.line, self.segment, nearest = locate_lines(pixels, centres / SPEED_OF_LIGHT)
        placed = lines[self.line]
        self.centre, self.extent = centres[self.line, self.segment], placed.extent
        self.columns = kernel_columns(
            pixels.coordinate,
            pixels.edges,
            star.reference.kernel_weight,
            self.segment,
            self.centre,
            placed.width,
            placed.shapes,
        )
        reach = np.maximum(self.extent, pixels.width[nearest])
        seen = np.abs(pixels.coordinate[nearest] - self.centre) < reach
        self.covered: Bools = np.bincount(self.line[seen], minlength=len(lines)) > 0

    def whitened(self, whitener: Whitener) -> sparse.csc_array:
        """(N, L)."""
        columns = as_sparse(whitener.whiten_banded(self.columns), len(whitener.coordinate))
        return sparse.csc_array(columns @ _adding(self.line, len(self.covered)).T)


class ForcedFit:
    """Its coefficients run: parameters, emulator, the star's kernels, lines, continuum."""

    def __init__(self, star: FittedStar, lines: Lines) -> None:
        self.star, self.lines = star, lines
        reference, pixels = star.reference, star.pixels
        self.whitener = Whitener.of(
            star.white_variance, pixels.coordinate, pixels.edges, *star.global_kernel
        )
        self.placed = PlacedLines(star, lines)
        self._names, slopes, ranges = star.slopes
        inside = self._is_inside_its_bounds()
        self._movable_slopes = slopes * inside
        self._dense = np.column_stack([slopes, reference.error_columns])
        self._continuum = reference.basis * reference.spectra.flux[0][:, None]
        kernels = star.state.kernels[~self._is_a_candidate()]
        self._kernel_columns = reference.columns_of(kernels)

        before = [
            ranges * inside,
            reference.weight_sigma,
            kernels.scale,
        ]
        self._sigma = np.concatenate(
            [*before, lines.prior_sigma, reference.continuum_sigma.ravel()]
        )
        first = sum(map(len, before))
        self._lines = slice(first, first + len(lines))

        self._excess = pixels.flux - star.model - self.profile(lines.amplitude)
        banded = Banded.join(self._kernel_columns, self.placed.columns)
        design = WhitenedDesign(self.whitener, self._dense, banded)
        split = design.normal_equations(self._continuum, self._excess[:, None])
        # A line's columns in different segments share one amplitude.
        slots = np.r_[:first, first + self.placed.line, self._lines.stop : len(self._sigma)]
        merge = _adding(slots, len(self._sigma))
        self._equations = NormalEquations(
            merge @ (merge @ split.gram).T, merge @ split.cross, split.inner, 0.0
        )
        self._marginal = Marginal(self._equations, self._sigma)

    @property
    def amplitude(self) -> Floats:
        """The posterior means (L,)."""
        return self.lines.amplitude + self._marginal.mean[self._lines]

    def profile(self, amplitude: Floats) -> Floats:
        """The flux (N,) of the lines with these amplitudes."""
        return self.placed.columns.combine(amplitude[self.placed.line], len(self.star.model))

    @cached_property
    def remainder(self) -> Floats:
        """The data less every term but the star's own kernels."""
        mean, pixels = self._marginal.mean, self.star.pixels
        continuum = mean[self._lines.stop :].reshape(len(pixels.segment), -1)
        return (
            self._excess
            - self._dense @ mean[: self._dense.shape[1]]
            - self.profile(mean[self._lines])
            - np.einsum("nd,dn->n", self._continuum, pixels.spread(continuum.T))
        )

    @property
    def own_kernels(self) -> Floats:
        mean = self._marginal.mean[self._dense.shape[1] : self._lines.start]
        return self._kernel_columns.combine(mean, len(self.star.model))

    def slopes(self, names: Sequence[str]) -> Floats:
        """Of the model, (len(names), N); 0 for a parameter that cannot move."""
        return (np.array(names)[:, None] == np.array(self._names, str)) @ self._movable_slopes.T

    def likelihoods(self) -> tuple[Floats, Floats]:
        """Each line's amplitude and error with its own prior divided out; NaN if not covered."""
        variance = np.sum(self._marginal.standard_factor[self._lines] ** 2, axis=1)
        learned = np.where(self.placed.covered & (variance < 1 - 1e-6), 1 - variance, np.nan)
        amplitude = self.lines.amplitude + self._marginal.mean[self._lines] / learned
        return amplitude, self.lines.prior_sigma * np.sqrt(variance / learned)

    def pulls(self) -> tuple[Floats, Floats]:
        """How far a line of amplitude 1 moves each label (L, P) of a fit that has no kernel for
        it, and the labels' errors (P,) in that fit. Both are 0 for a label that cannot move."""
        gram, others = self._equations.gram, np.ones(len(self._sigma), bool)
        others[self._lines] = False
        equations = NormalEquations(
            gram[np.ix_(others, others)],
            gram[others, self._lines],
            gram[self._lines, self._lines],
            0.0,
        )
        labels = self.star.emulator.labels
        pulls, errors = np.zeros((len(self.lines), len(labels))), np.zeros(len(labels))
        free = [index for index, name in enumerate(labels) if name in self._names]
        slots: Ints = np.array([self._names.index(labels[index]) for index in free], int)
        marginal = Marginal(equations, self._sigma[others])
        pulls[:, free] = marginal.standard_means[slots].T * self._sigma[slots]
        errors[free] = marginal.errors[slots]
        return pulls, errors

    def _is_a_candidate(self) -> Bools:
        kernels, placed = self.star.state.kernels, self.placed
        width = kernels.width[:, None]
        same = overlap(kernels.centre[:, None], width, placed.centre, placed.extent) > _SAME_FEATURE
        # A cosmic ray on a line keeps its kernel.
        spike = width < 0.5 * np.minimum(placed.extent, self.star.pixels.typical_sigma)
        return np.any(same & ~spike & (kernels.segment[:, None] == placed.segment), axis=1)

    def _is_inside_its_bounds(self) -> Bools:
        """A label on the grid's edge stays there: beyond it there is no model to compare with."""
        parameters = self.star.state.parameters
        x, (low, high) = parameters.coordinates(self.star.state.values), parameters.bounds
        inside = np.minimum(x - low, high - x) > _AT_A_BOUND * (high - low)
        return inside | ~np.isin(self._names, self.star.emulator.labels)


def forced_fits(
    block: StarBlock, lines: Lines, chosen: Bools | bool = True
) -> Iterator[tuple[int, ForcedFit]]:
    """With each star's place in the block. One that cannot be solved must not spoil the sums."""
    for index, spectrum, row in block.stars(chosen):
        try:
            fit = ForcedFit(block.rebuild(spectrum, row), lines)
        except np.linalg.LinAlgError:
            continue
        if np.isfinite(fit.remainder).all():
            yield index, fit

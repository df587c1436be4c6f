"""The stars' residuals, summed in their own frame and in the observer's."""

from dataclasses import dataclass

import numpy as np

from specinfer._arrays import Floats
from specinfer.likelihood._whitener import Whitener
from specinfer.outliers._block import StarBlock, lottery
from specinfer.outliers._census import Census
from specinfer.outliers._forced import ForcedFit, frame_shifts
from specinfer.outliers._lines import Lines
from specinfer.outliers._peaks import StackedSpectrum
from specinfer.outliers._sums import Sums

_CLIP = 4.0  # sigmas, of what no candidate explains: cosmic rays, and lines not yet found
_NOISE_FLOOR = 0.003  # so that the brightest star does not become the stack


@dataclass(frozen=True)
class Stack(Sums):
    """Weighted sums (bins,) in one frame. Fluxes are over each star's smooth level."""

    weight: Floats
    position: Floats  # from the bin's centre
    blur: Floats  # its square
    resolution: Floats
    model: Floats
    unexplained: Floats
    own_lines: Floats  # the flux of the candidates of this frame
    other_lines: Floats  # and of the other, which is smeared here
    white: Floats  # variances, with the weights squared
    correlated: Floats
    log_length: Floats  # of the correlated noise, weighted by `correlated`

    def coordinate(self, census: Census, frame: int) -> Floats:
        """Of the bins that hold data."""
        centres = census.extent(frame)[0] + census.step * np.flatnonzero(self.weight > 0)
        return centres + self.mean(self.position)

    def mean(self, sums: Floats) -> Floats:
        return sums[self.weight > 0] / self.weight[self.weight > 0]

    @property
    def error(self) -> Floats:
        return self.mean(np.sqrt(self.white + self.correlated))

    def spectrum(self, census: Census, frame: int) -> StackedSpectrum:
        """Without the other frame's candidates, which were taken out star by star."""
        x, error = self.coordinate(census, frame), self.error
        variance = (self.mean(np.sqrt(self.white)) / error) ** 2
        amplitude = float(np.sqrt(max(np.median(1 - variance), 0.0)))
        variance = np.maximum(variance, 1 - amplitude**2)
        total = self.correlated.sum()
        length = float(np.exp(self.log_length.sum() / total)) if total > 0 else census.sigma
        return StackedSpectrum(
            frame,
            self.mean(self.unexplained + self.own_lines) / error,
            self.mean(self.unexplained) / error,
            self.mean(self.model) / error,
            self.mean(self.model),
            variance,
            amplitude,
            length,
            Whitener.of(variance, x, np.array([0, len(x)]), amplitude, length),
            self.mean(self.resolution),
            self.mean(self.blur) - self.mean(self.position) ** 2,
        )


@dataclass(frozen=True)
class Stacks:
    frames: tuple[Stack, ...]

    def __add__(self, other: "Stacks") -> "Stacks":
        return Stacks(tuple(a + b for a, b in zip(self.frames, other.frames, strict=True)))


def stack_residuals(block: StarBlock, census: Census, lines: Lines, share: float) -> Stacks:
    """Of a random `share` of the stars, with their `lines` measured and set apart."""
    chosen = np.array([lottery(star) < share for star in block.results["star"].values])
    extents = [census.extent(frame) for frame in range(census.n_frames)]
    totals = [np.zeros((11, int((high - low) / census.step) + 1)) for low, high in extents]
    for _, spectrum, row in block.stars(chosen):
        star = block.rebuild(spectrum, row)
        fit, pixels, white = ForcedFit(star, lines), star.pixels, star.white_variance
        amplitude, length = pixels.spread(np.array(star.global_kernel))
        limit = _CLIP * np.sqrt(white + amplitude**2)
        # A line spans a few pixels, over which white noise averages out and the rest does not.
        weight = 1 / (white + 2 * amplitude**2 + _NOISE_FLOOR**2)
        common = [pixels.sigma, star.reference.kernel_weight, fit.remainder.clip(-limit, limit)]
        profiles = [fit.profile(fit.amplitude * (lines.frame == frame)) for frame in (0, 1)]
        for frame, shift in enumerate(frame_shifts(star)[: census.n_frames]):
            total = totals[frame]
            place = (pixels.coordinate - pixels.spread(shift) - extents[frame][0]) / census.step
            inside = (place >= 0) & (place < total.shape[1] - 1)
            index = np.rint(np.where(inside, place, 0.0)).astype(int)
            position = np.where(inside, place - index, 0.0) * census.step
            rows = [1.0, position, position**2, *common, profiles[frame], profiles[1 - frame]]
            rows += [weight * white, amplitude]
            sums = np.array([np.bincount(index, inside * weight * r, total.shape[1]) for r in rows])
            sums[-1] **= 2
            total[:-1] += sums
            total[-1] += sums[-1] * np.mean(np.log(length))
    return Stacks(tuple(Stack(*total) for total in totals))

"""White noise plus the global kernel, factorised in linear time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from specinfer._arrays import Floats, Ints
from specinfer.likelihood import _kalman
from specinfer.likelihood._banded import Banded
from specinfer.likelihood._shapes import KernelShape


@dataclass(frozen=True)
class Whitener:
    """Applies L⁻¹, where LLᵀ = diag(variance) + a Matérn-3/2 kernel within each segment."""

    coordinate: Floats  # (N,), ascending within each segment
    edges: Ints  # (S + 1,): segment s is the pixels edges[s]:edges[s + 1]
    steps: Floats

    @classmethod
    def of(
        cls,
        variance: Floats,
        coordinate: Floats,
        edges: Ints,
        amplitude: Floats | float = 0.0,
        length: Floats | float = 1.0,
    ) -> "Whitener":
        """`amplitude` (an rms) and `length` are shared, or one for each segment."""
        ones = np.ones(len(edges) - 1)
        steps = _kalman.factorise(variance, coordinate, edges, ones * amplitude, ones * length)
        return cls(coordinate, edges, steps)

    @cached_property
    def log_scale(self) -> Floats:
        """ln of the diagonal of L."""
        return -np.log(self.steps[:, 6])

    @cached_property
    def log_normalisation(self) -> float:
        """-ln det(2πC) / 2."""
        return float(-self.log_scale.sum() - 0.5 * len(self.steps) * np.log(2 * np.pi))

    def whiten(self, values: Floats) -> Floats:
        """Of a vector (N,) or of columns (N, K), which are best given in Fortran order."""
        rows = np.ascontiguousarray(np.atleast_2d(values.T), float)
        white = _kalman.whiten(self.steps, rows)
        return white.T if values.ndim == 2 else white[0]

    def whiten_banded(self, columns: Banded) -> Banded:
        return Banded(
            columns.starts,
            *_kalman.whiten_banded(self.steps, columns.starts, columns.offsets, columns.values),
        )

    def matched_filter(
        self, residual: Floats, weight: Floats, shape: KernelShape, width: Floats | float
    ) -> tuple[Floats, Floats]:
        """gᵀC⁻¹r and gᵀC⁻¹g (N,), for g = weight * shape centred on each pixel in turn.

        Their ratio is the amplitude of a line there, and the second is 1 / its variance.
        """
        widths = np.ones(len(residual)) * width
        white = self.whiten(residual)
        return _kalman.correlate(
            self.steps, self.edges, self.coordinate, weight, white, widths, *shape.table
        )

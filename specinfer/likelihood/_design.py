"""The structured design matrix of a spectrum, and its normal equations in linear time."""

from functools import cached_property

import numpy as np

from specinfer._arrays import Floats
from specinfer.likelihood._banded import Banded
from specinfer.likelihood._marginal import NormalEquations
from specinfer.likelihood._products import varying_products, whiten_shared
from specinfer.likelihood._whitener import Whitener


class WhitenedDesign:
    """Columns that stay the same from one evaluation to the next, whitened and multiplied once.

    Coefficients are in the order: `dense` (N, K), `banded`, then the per-segment columns that
    `normal_equations` is given, segment by segment. Columns are best given in Fortran order.
    """

    def __init__(self, whitener: Whitener, dense: Floats, banded: Banded) -> None:
        self.whitener = whitener
        self.banded = whitener.whiten_banded(banded)
        self._count = count = dense.shape[1]
        self._white, gram, mixed = whiten_shared(whitener.steps, _rows(dense), *self.banded.arrays)
        self._dense_gram = gram[:count, :count]
        self._banded_with_dense = mixed.reshape(len(banded), len(gram))[:, :count]
        self._banded_segment = np.searchsorted(whitener.edges[1:-1], banded.starts, side="right")

    @cached_property
    def gram(self) -> Floats:
        return _symmetric(self._dense_gram, self._banded_with_dense.T, self.banded.gram())

    def products(
        self, per_segment: Floats, scales: Floats, vectors: Floats
    ) -> tuple[Floats, Floats]:
        """For each row of `scales` (B, N), which multiplies `per_segment`, and of `vectors`
        (B, R, N): their products (B, K + J, S D + R) with the fixed columns, and with each other.
        """
        return varying_products(
            self.whitener.steps,
            self.whitener.edges,
            self._white,
            self._count,
            self.banded.arrays,
            self._banded_segment,
            _rows(per_segment),
            np.ascontiguousarray(scales),
            np.ascontiguousarray(vectors),
        )

    def normal_equations(
        self, per_segment: Floats, vectors: Floats, scale: Floats | None = None
    ) -> NormalEquations:
        """Each column of `per_segment` (N, D), times `scale`, has a coefficient in each segment."""
        scale = np.ones(len(vectors)) if scale is None else scale
        (cross,), (inner,) = self.products(per_segment, scale[None], vectors.T[None])
        full = _symmetric(self.gram, cross, inner)
        size = len(full) - vectors.shape[1]
        parts = full[:size, :size], full[:size, size:], full[size:, size:]
        return NormalEquations(*parts, self.whitener.log_normalisation)

    def local_equations(
        self, per_segment: Floats, data: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        """The same as a LocalMarginal takes them, with the banded columns set apart."""
        (cross,), (inner,) = self.products(per_segment, scale[None], data[None, None])
        with_banded = np.hstack([self._banded_with_dense, cross[self._count :]])
        return with_banded, _symmetric(self._dense_gram, cross[: self._count], inner)


def _rows(columns: Floats) -> Floats:
    return np.ascontiguousarray(columns.T, float)


def _symmetric(first: Floats, cross: Floats, second: Floats) -> Floats:
    split = len(first)
    full = np.empty((split + len(second),) * 2)
    full[:split, :split], full[:split, split:] = first, cross
    full[split:, :split], full[split:, split:] = cross.T, second
    return full

"""The structured design matrix of a spectrum, and its normal equations in linear time."""

import numpy as np

from specinfer._arrays import Floats, Ints
from specinfer._compiled import compiled
from specinfer.likelihood._banded import Banded, dot
from specinfer.likelihood._marginal import NormalEquations
from specinfer.likelihood._whitener import Whitener

_PIXELS_IN_CACHE = 512


class WhitenedDesign:
    """Columns that stay the same from one evaluation to the next, whitened and multiplied once.

    Coefficients are in the order: `dense` (N, K), `banded`, then the per-segment columns that
    `normal_equations` is given, segment by segment.
    """

    def __init__(self, whitener: Whitener, dense: Floats, banded: Banded) -> None:
        self.whitener = whitener
        self.dense = whitener.whiten(dense)
        self.banded = whitener.whiten_banded(banded)
        mixed = self.banded.project(self.dense)
        self._gram = np.block([[self.dense.T @ self.dense, mixed.T], [mixed, self.banded.gram()]])
        self._banded_segment = np.searchsorted(whitener.edges[1:-1], banded.starts, side="right")

    def normal_equations(self, per_segment: Floats, vectors: Floats) -> NormalEquations:
        """Each column of `per_segment` (N, D) has its own coefficient in every segment."""
        terms = per_segment.shape[1]
        white = self.whitener.whiten(np.concatenate([per_segment.T, vectors.T]).T)
        gram, cross, inner = _assemble(
            self._gram,
            self.dense.T,
            white.T,
            self.banded.project(white),
            self._banded_segment,
            self.whitener.edges,
            terms,
        )
        return NormalEquations(gram, cross, inner, self.whitener.log_normalisation)


@compiled
def _assemble(
    fixed_gram: Floats,
    dense: Floats,
    white: Floats,
    with_banded: Floats,
    banded_segment: Ints,
    edges: Ints,
    terms: int,
) -> tuple[Floats, Floats, Floats]:
    """`white` has the rows of the per-segment terms, then those of the vectors."""
    fixed, vectors = len(fixed_gram), len(white) - terms
    size = fixed + terms * (len(edges) - 1)
    # The Gram matrix of the columns and the vectors together; only its lower triangle at first.
    full = np.zeros((size + vectors, size + vectors))
    full[:fixed, :fixed] = fixed_gram
    slots = np.empty((len(edges) - 1, len(white)), np.int64)
    for segment in range(len(edges) - 1):
        slot = slots[segment]
        for a in range(len(white)):
            slot[a] = fixed + segment * terms + a if a < terms else size + a - terms
        for low in range(edges[segment], edges[segment + 1], _PIXELS_IN_CACHE):
            high = min(low + _PIXELS_IN_CACHE, edges[segment + 1])
            for k in range(len(dense)):
                for a in range(len(white)):
                    full[slot[a], k] += dot(white[a, low:high], dense[k, low:high])
            for a in range(len(white)):
                for b in range(a + 1):
                    full[slot[a], slot[b]] += dot(white[a, low:high], white[b, low:high])
    for j in range(len(with_banded)):
        for a in range(len(white)):
            full[slots[banded_segment[j], a], len(dense) + j] = with_banded[j, a]
    for a in range(fixed, len(full)):
        for b in range(a):
            full[b, a] = full[a, b]
    return full[:size, :size], full[:size, size:], full[size:, size:]

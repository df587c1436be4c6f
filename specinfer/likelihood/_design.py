"""The structured design matrix of a spectrum, and its normal equations in linear time."""

import numpy as np

from specinfer._arrays import Floats
from specinfer.likelihood._banded import Banded
from specinfer.likelihood._marginal import NormalEquations
from specinfer.likelihood._whitener import Whitener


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
        edges = self.whitener.edges
        terms, n_dense, n_fixed = per_segment.shape[1], self.dense.shape[1], len(self._gram)
        white = self.whitener.whiten(np.concatenate([per_segment, vectors], axis=1))
        size = n_fixed + terms * (len(edges) - 1)
        gram = np.zeros((size, size))
        cross = np.zeros((size, vectors.shape[1]))
        inner = np.zeros((vectors.shape[1],) * 2)
        gram[:n_fixed, :n_fixed] = self._gram
        for segment in range(len(edges) - 1):
            rows = slice(edges[segment], edges[segment + 1])
            block = slice(n_fixed + segment * terms, n_fixed + (segment + 1) * terms)
            own, with_dense = white[rows].T @ white[rows], white[rows].T @ self.dense[rows]
            gram[block, block], gram[block, :n_dense] = own[:terms, :terms], with_dense[:terms]
            cross[block] = own[:terms, terms:]
            cross[:n_dense] += with_dense[terms:].T
            inner += own[terms:, terms:]
        with_banded = self.banded.project(white)
        first = n_fixed + terms * self._banded_segment[:, None]
        gram[first + np.arange(terms), np.arange(n_dense, n_fixed)[:, None]] = with_banded[
            :, :terms
        ]
        cross[n_dense:n_fixed] = with_banded[:, terms:]
        gram[:n_fixed, n_fixed:] = gram[n_fixed:, :n_fixed].T
        return NormalEquations(gram, cross, inner, self.whitener.log_normalisation)

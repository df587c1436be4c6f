"""The mean and variance of every trained process at new labels."""

import numpy as np
from scipy.linalg import lapack

from specinfer._arrays import Floats, Ints
from specinfer.emulators._geometry import is_complete, lattice_of, spread_out
from specinfer.emulators._processes import DenseSolver, LatticeSolver, correlation, label_settings

# On an incomplete grid a variance costs the square of this number. Further models shape the mean.
DENSE_MODELS = 400


class Kriging:
    """K processes with `settings` (K, 2 + 2P), and K⁻¹ weights as `solved` (K, M)."""

    def __init__(self, nodes: Floats, settings: Floats, solved: Floats) -> None:
        self._settings = settings
        self._axes, self._index = lattice_of(nodes)
        self._complete = is_complete(nodes)
        if self._complete:
            solver = LatticeSolver(nodes)
            parts = [solver.decompose(row) for row in settings]
            self._solved = solved[:, solver.order]
            self._rotations = [np.array(v) for v in zip(*(p[1] for p in parts), strict=True)]
            self._precision = 1 / np.array([part[2] for part in parts])
        else:
            self._solved = solved
            self._subset = spread_out(nodes, DENSE_MODELS)
            factors = map(DenseSolver(nodes[self._subset]).factor, settings)
            self._whiteners = np.array([lapack.dtrtri(f, lower=True)[0].T for f in factors])

    def mean(self, points: Floats) -> Floats:
        """(B, K), at unit labels (B, P)."""
        factors = self._factors(points)
        if self._complete:
            mean = _contract(self._solved, factors)
        else:
            mean = (self._expand(factors, self._index) @ self._solved[:, :, None])[:, :, 0]
        return (self._settings[:, :1] * mean).T

    def variance(self, points: Floats) -> Floats:
        """(B, K), with the nugget."""
        factors = self._factors(points)
        if self._complete:
            rotated = [(f @ q) ** 2 for f, q in zip(factors, self._rotations, strict=True)]
            explained = _contract(self._precision, rotated)
        else:
            white = self._expand(factors, self._index[self._subset]) @ self._whiteners
            explained = np.sum(white**2, axis=2)
        prior, nugget = self._settings[:, :1], self._settings[:, 1:2]
        return (prior * np.maximum(1 - prior * explained, 0.0) + nugget).T

    def _factors(self, points: Floats) -> list[Floats]:
        """For each label, the correlations (K, B, values) with each of its distinct values."""
        shapes = label_settings(self._settings).transpose(1, 2, 0)[..., None, None]
        return [
            correlation(points[:, label, None] - axis, *shapes[label])
            for label, axis in enumerate(self._axes)
        ]

    @staticmethod
    def _expand(factors: list[Floats], index: Ints) -> Floats:
        kernel = np.take(factors[0], index[:, 0], axis=2)
        for label in range(1, len(factors)):
            kernel *= np.take(factors[label], index[:, label], axis=2)
        return kernel


def _contract(tensors: Floats, factors: list[Floats]) -> Floats:
    """Flat tensors (K, M) with one vector (K, B, n) along each of their axes: (K, B)."""
    processes, batch, size = factors[0].shape
    left = factors[0] @ tensors.reshape(processes, size, -1)
    for factor in factors[1:]:
        left = factor[:, :, None, :] @ left.reshape(processes, batch, factor.shape[2], -1)
    return left.reshape(processes, batch)

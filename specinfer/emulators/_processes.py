"""Gaussian processes over the labels, one for each component's weight.

The kernel is a product of one Matérn factor for each label, so on a complete grid its matrix is a
Kronecker product. A row of `settings` holds a process's variance, its nugget and its lengths.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack

from specinfer._arrays import Floats
from specinfer.emulators._geometry import lattice_of


def correlation(distance: Floats) -> Floats:
    """Matérn-3/2, for a distance in lengths. Smoother kernels ring at real grids' kinks."""
    x = np.sqrt(3.0) * np.abs(distance)
    return (1 + x) * np.exp(-x)


def _length_derivative(distance: Floats) -> Floats:
    """Of `correlation`, by the logarithm of the length."""
    x = np.sqrt(3.0) * np.abs(distance)
    return x * x * np.exp(-x)


def _along_axes(matrices: Sequence[Floats], tensor: Floats) -> Floats:
    """The Kronecker product of `matrices` times a flat tensor."""
    for matrix in matrices:
        tensor = (matrix @ tensor.reshape(matrix.shape[1], -1)).T
    return tensor.ravel()


def _outer(vectors: Sequence[Floats]) -> Floats:
    return reduce(np.multiply.outer, vectors).ravel()


class LatticeSolver:
    """For nodes (M, P) that fill a lattice: the cost is linear in their number."""

    def __init__(self, nodes: Floats) -> None:
        self._axes, index = lattice_of(nodes)
        self.order = np.lexsort(index.T[::-1])
        self._distances = [axis[:, None] - axis for axis in self._axes]

    def decompose(self, settings: Floats) -> tuple[list[Floats], list[Floats], Floats]:
        """Each label's eigenvalues and eigenvectors, and the eigenvalues of the whole matrix."""
        pairs = [
            np.linalg.eigh(correlation(distance / length))
            for distance, length in zip(self._distances, settings[2:], strict=True)
        ]
        values = [np.maximum(pair[0], 0.0) for pair in pairs]
        return values, [pair[1] for pair in pairs], settings[0] * _outer(values) + settings[1]

    def log_likelihood(self, settings: Floats, weights: Floats) -> tuple[float, Floats]:
        """With its gradient by the logarithms of the settings."""
        values, vectors, spectrum = self.decompose(settings)
        rotated = _along_axes([v.T for v in vectors], weights[self.order])
        solved = rotated / spectrum
        excess = solved**2 - 1 / spectrum
        gradient = [excess @ (spectrum - settings[1]), settings[1] * excess.sum()]
        for label, (distance, length) in enumerate(zip(self._distances, settings[2:], strict=True)):
            factors = [np.diag(v) for v in values]
            factors[label] = (
                vectors[label].T @ _length_derivative(distance / length) @ vectors[label]
            )
            trace = _outer([np.diag(factor) for factor in factors]) @ (1 / spectrum)
            gradient.append(settings[0] * (solved @ _along_axes(factors, solved) - trace))
        return -0.5 * float(rotated @ solved + np.log(spectrum).sum()), 0.5 * np.array(gradient)

    def solve(self, settings: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """K⁻¹ weights, and the diagonal of K⁻¹."""
        _, vectors, spectrum = self.decompose(settings)
        rotated = _along_axes([v.T for v in vectors], weights[self.order])
        solved, diagonal = np.empty(len(weights)), np.empty(len(weights))
        solved[self.order] = _along_axes(vectors, rotated / spectrum)
        diagonal[self.order] = _along_axes([v**2 for v in vectors], 1 / spectrum)
        return solved, diagonal


class DenseSolver:
    """For any nodes (M, P)."""

    def __init__(self, nodes: Floats) -> None:
        self._axes, self._index = lattice_of(nodes)

    def _expand(self, label: int, small: Floats) -> Floats:
        index = self._index[:, label]
        return small[index][:, index]

    def _scaled(self, label: int, settings: Floats) -> Floats:
        return (self._axes[label][:, None] - self._axes[label]) / settings[2 + label]

    def _kernel(self, settings: Floats) -> Floats:
        kernel = np.full((len(self._index),) * 2, settings[0])
        for label in range(len(self._axes)):
            kernel *= self._expand(label, correlation(self._scaled(label, settings)))
        return kernel

    def factor(self, settings: Floats) -> Floats:
        kernel = self._kernel(settings)
        kernel[np.diag_indices_from(kernel)] += settings[1]
        return cholesky(kernel, lower=True, overwrite_a=True, check_finite=False)

    def log_likelihood(self, settings: Floats, weights: Floats) -> tuple[float, Floats]:
        """With its gradient by the logarithms of the settings."""
        factor = self.factor(settings)
        solved = cho_solve((factor, True), weights, check_finite=False)
        inverse = lapack.dpotri(factor, lower=True)[0]
        excess = np.outer(solved, solved) - inverse - np.tril(inverse, -1).T
        weighted = excess * self._kernel(settings)
        gradient = [weighted.sum(), settings[1] * np.trace(excess)]
        for label in range(len(self._axes)):
            distance = self._scaled(label, settings)
            ratio = _length_derivative(distance) / np.maximum(correlation(distance), 1e-300)
            gradient.append(np.sum(weighted * self._expand(label, ratio)))
        value = -0.5 * weights @ solved - np.log(np.diag(factor)).sum()
        return float(value), 0.5 * np.array(gradient)

    def solve(self, settings: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """K⁻¹ weights, and the diagonal of K⁻¹."""
        inverse = lapack.dtrtri(self.factor(settings), lower=True, overwrite_c=True)[0]
        return inverse.T @ (inverse @ weights), np.einsum("ij,ij->j", inverse, inverse)

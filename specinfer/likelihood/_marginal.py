"""The integral over linear coefficients with a Gaussian prior (Farr 2023; Hogg et al. 2020)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, lapack

from specinfer._arrays import Floats


@dataclass(frozen=True)
class NormalEquations:
    """Products under C⁻¹ of a design matrix A (N, J) and some vectors V (N, R).

    The first vector is the data less the prior's mean model. Any others ride along.
    """

    gram: Floats  # AᵀC⁻¹A
    cross: Floats  # AᵀC⁻¹V
    inner: Floats  # VᵀC⁻¹V
    log_normalisation: float  # -ln det(2πC) / 2


class Marginal:
    """Coefficients L z, with z standard normal, integrated out. The prior LLᵀ is never inverted.

    `prior_factor` is L (J, rank), or its diagonal (J,).
    """

    def __init__(self, equations: NormalEquations, prior_factor: Floats) -> None:
        self._prior_factor = prior_factor
        precision = self._to_standard(self._to_standard(equations.gram).T)
        precision.flat[:: len(precision) + 1] += 1.0
        self._cholesky = _cholesky(precision)
        self._explained = self._solve(self._to_standard(equations.cross), transposed=False)
        # VᵀC⁻¹V again, with the linear terms now a part of the covariance.
        self.reduced = equations.inner - self._explained.T @ self._explained
        self.log_normalisation = equations.log_normalisation - float(
            np.log(np.diagonal(self._cholesky)).sum()
        )
        self.log_likelihood = self.log_normalisation - 0.5 * float(self.reduced[0, 0])

    @cached_property
    def standard_means(self) -> Floats:
        """The posterior mean of z (rank, R), taking each vector in turn as the data."""
        return self._solve(self._explained, transposed=True)

    @cached_property
    def standard_factor(self) -> Floats:
        """F with FFᵀ the posterior covariance of z."""
        return self._solve(np.eye(len(self._cholesky)), transposed=True)

    @cached_property
    def mean(self) -> Floats:
        """The posterior mean of the coefficients, less their prior mean."""
        return self._from_standard(self.standard_means[:, :1])[:, 0]

    @cached_property
    def factor(self) -> Floats:
        """S with SSᵀ the posterior covariance of the coefficients."""
        return self._from_standard(self.standard_factor)

    @property
    def errors(self) -> Floats:
        return np.linalg.norm(self.factor, axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws (count, J) of the coefficients, less their prior mean."""
        noise = self._solve(rng.standard_normal((len(self._cholesky), count)), transposed=True)
        return self.mean + self._from_standard(noise).T

    def _to_standard(self, matrix: Floats) -> Floats:
        factor = self._prior_factor
        return factor[:, None] * matrix if factor.ndim == 1 else factor.T @ matrix

    def _from_standard(self, matrix: Floats) -> Floats:
        factor = self._prior_factor
        return factor[:, None] * matrix if factor.ndim == 1 else factor @ matrix

    def _solve(self, matrix: Floats, transposed: bool) -> Floats:
        if matrix.size == 0:
            return matrix
        return lapack.dtrtrs(self._cholesky, matrix, lower=True, trans=int(transposed))[0]


def _cholesky(precision: Floats) -> Floats:
    if precision.size == 0:
        return precision
    factor, failed = lapack.dpotrf(precision, lower=True)
    if failed:
        # Dependent columns under a very broad prior: rounding has swallowed the prior's identity.
        lifted = precision + np.diag(1e-13 * np.diagonal(precision))
        factor, failed = lapack.dpotrf(lifted, lower=True)
    if failed:
        raise LinAlgError("the normal equations are not positive definite")
    return factor

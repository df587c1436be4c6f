"""The linear-time solver against matrices written out in full."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from specinfer import KernelShape, SpecinferError
from specinfer.likelihood._dense import log_density, matern_matrix
from specinfer.likelihood._design import WhitenedDesign
from specinfer.likelihood._marginal import Marginal
from specinfer.likelihood._shapes import SHAPES, kernel_columns, search_table, shape_named
from specinfer.likelihood._whitener import Whitener

BOX = KernelShape(lambda x: 1.0 * (np.abs(x) < 1), reach=(-1.0, 1.0))


def random_noise(rng, segments, scale=1.0):
    """Overlapping orders of uneven pixels, with gaps and a repeated wavelength."""
    sizes = rng.integers(15, 70, segments)
    steps = [
        rng.uniform(0.5, 6, n) * rng.choice([0, 1, 300], n, p=[0.02, 0.94, 0.04]) for n in sizes
    ]
    coordinate = np.concatenate([2.9e6 + rng.uniform(0, 50) + np.cumsum(s) for s in steps])
    edges, segment = np.cumsum([0, *sizes]), np.repeat(np.arange(segments), sizes)
    variance = (scale * 10 ** rng.uniform(-2.5, -1, len(segment))) ** 2
    amplitude = scale * rng.choice([0.0, 0.01, 0.3], segments)
    length = 10 ** rng.uniform(0, 2.7, segments)
    dense = np.diag(variance) + matern_matrix(
        coordinate, segment, amplitude[segment], length[segment]
    )
    return Whitener.of(variance, coordinate, edges, amplitude, length), dense, segment


@given(
    seed=st.integers(0, 2**32),
    segments=st.integers(1, 4),
    kernels=st.integers(0, 6),
    components=st.integers(0, 5),
    scale=st.sampled_from([1e-16, 1.0, 1e6]),
)
def test_the_marginal_likelihood_and_posterior_are_the_dense_ones(
    seed, segments, kernels, components, scale
):
    rng = np.random.default_rng(seed)
    whitener, noise, segment = random_noise(rng, segments, scale)
    x, size = whitener.coordinate, len(segment)
    weight = scale * rng.uniform(0.5, 1, size)
    at, width = rng.integers(size, size=kernels), rng.uniform(1, 15, kernels)
    gaussians = [SHAPES["gaussian"]] * kernels
    banded = kernel_columns(x, whitener.edges, weight, segment[at], x[at], width, gaussians)
    shared, own = scale * rng.normal(size=(size, components)), scale * rng.normal(size=(size, 3))

    local = np.exp(-0.5 * ((x[:, None] - x[at]) / width) ** 2) * (segment[:, None] == segment[at])
    continuum = block_diag(*(own[segment == s] for s in range(segments)))
    design = np.hstack([shared, local * weight[:, None], continuum])
    sigma = rng.choice([0.0, 0.01, 0.5], design.shape[1])
    covariance = noise + (design * sigma**2) @ design.T
    data = np.linalg.cholesky(covariance) @ rng.normal(size=size)

    equations = WhitenedDesign(whitener, shared, banded).normal_equations(own, data[:, None])
    marginal = Marginal(equations, sigma)
    assert marginal.log_likelihood == pytest.approx(log_density(data, covariance), rel=1e-8)
    gain = (design * sigma**2).T @ np.linalg.inv(covariance)
    np.testing.assert_allclose(marginal.mean, gain @ data, atol=1e-7)
    np.testing.assert_allclose(
        marginal.factor @ marginal.factor.T, np.diag(sigma**2) - gain @ design * sigma**2, atol=1e-7
    )


@pytest.mark.parametrize("name", SHAPES)
def test_the_matched_filter_is_the_dense_one(name):
    rng = np.random.default_rng(3)
    whitener, noise, segment = random_noise(rng, 3)
    x, shape = whitener.coordinate, SHAPES[name]
    weight, residual = rng.uniform(0.5, 1, len(x)), rng.normal(0, 0.03, len(x))
    offsets = np.clip((x[:, None] - x) / 6.0, *shape.reach)
    templates = shape.profile(offsets) * weight[:, None] * (segment[:, None] == segment)
    solved = np.linalg.solve(noise, templates)
    information = np.sum(templates * solved, axis=0)

    score, found = whitener.matched_filter(residual, weight, shape, 6.0)
    # The search tabulates the profile, so it is close rather than exact.
    np.testing.assert_allclose(found, information, rtol=0.03, atol=1e-3 * information.max())
    assert np.median(np.abs(score - solved.T @ residual) / np.sqrt(found + 1)) < 0.01


def test_a_kernels_slopes_are_the_change_of_its_column():
    x, edges, weight = np.arange(200.0), np.array([0, 200]), np.linspace(1, 2, 200)

    def column(centre, width, amplitude=None):
        args = np.zeros(1, int), np.array([centre]), np.array([width]), [SHAPES["shift"]]
        return kernel_columns(x, edges, weight, *args, amplitude)

    plain, slopes = column(90.3, 5.0).combine(np.ones(1), 200), column(90.3, 5.0, np.array([2.0]))
    for index, moved in [(1, column(90.3 + 5e-4, 5.0)), (2, column(90.3, 5.0 * np.exp(1e-4)))]:
        change = 2.0 * (moved.combine(np.ones(1), 200) - plain) / 1e-4
        np.testing.assert_allclose(slopes.combine(np.eye(3)[index], 200), change, atol=2e-3)


def test_the_papers_taper_ends_the_kernel_at_four_lengths():
    x, ones = np.array([0.0, 20.0, 40.0, 41.0]), np.ones(4)
    plain, tapered = (matern_matrix(x, ones, ones, 10 * ones, taper)[0] for taper in (False, True))
    assert plain[1] == pytest.approx((1 + 2 * np.sqrt(3)) * np.exp(-2 * np.sqrt(3)))
    np.testing.assert_allclose(tapered, plain * [1, 0.5, 0, 0], atol=1e-15)


def test_shapes_peak_at_one_and_users_can_name_their_own():
    for shape in SHAPES.values():
        assert np.abs(search_table(shape)[0]).max() == pytest.approx(1, abs=0.01)
    assert shape_named(f"{__name__}:BOX") is BOX
    with pytest.raises(SpecinferError, match="gaussian, shift, bandhead"):
        shape_named("lorentz")

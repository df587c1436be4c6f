import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from specinfer import CorrelatedNoise, SpecinferError, marginalize


def problem(seed, rank, correlated):
    rng = np.random.default_rng(seed)
    design, root = rng.normal(size=(60, 6)), rng.normal(size=(6, rank))
    variance, time = rng.uniform(0.05, 0.5, 60), rng.uniform(0, 30, 60)
    noise, matrix = variance, np.diag(variance)
    if correlated:
        noise = CorrelatedNoise(variance, time, amplitude=0.7, length=2.0)
        distance = np.sqrt(3) * np.abs(time[:, None] - time) / 2.0
        matrix = matrix + 0.49 * (1 + distance) * np.exp(-distance)
    keys = {"noise": noise, "prior_covariance": root @ root.T, "prior_mean": rng.normal(size=6)}
    return rng.normal(size=60) + design @ keys["prior_mean"], design, keys, matrix


@given(seed=st.integers(0, 2**32), rank=st.integers(0, 6), correlated=st.booleans())
def test_it_is_the_dense_gaussian_for_any_prior_even_singular(seed, rank, correlated):
    data, design, keys, noise = problem(seed, rank, correlated)
    prior, mean = keys["prior_covariance"], keys["prior_mean"]
    total = noise + design @ prior @ design.T
    gain = prior @ design.T @ np.linalg.inv(total)

    result = marginalize(data, design, **keys)
    dense = stats.multivariate_normal(design @ mean, total).logpdf(data)
    assert result.log_likelihood == pytest.approx(dense, abs=1e-9)
    np.testing.assert_allclose(result.mean, mean + gain @ (data - design @ mean), atol=1e-9)
    np.testing.assert_allclose(result.covariance, prior - gain @ design @ prior, atol=1e-9)


def test_draws_have_the_stated_mean_and_covariance():
    data, design, keys, _ = problem(1, 4, correlated=True)
    result = marginalize(data, design, **keys)
    draws, sigma = result.draw(100_000, seed=2), np.sqrt(np.diag(result.covariance))
    assert np.abs((draws.mean(axis=0) - result.mean) / sigma).max() < 0.015
    assert np.abs((np.cov(draws.T) - result.covariance) / np.outer(sigma, sigma)).max() < 0.02
    np.testing.assert_array_equal(result.draw(3, seed=5), result.draw(3, seed=5))


def test_a_strong_signal_under_a_broad_prior_keeps_its_digits():
    data = 1e7 + np.random.default_rng(0).normal(size=100)
    result = marginalize(data, np.ones((100, 1)), noise=1.0, prior_covariance=1e16)
    scatter = np.sum((data - data.mean()) ** 2) + data.mean() ** 2 / (1e16 + 0.01)
    exact = -0.5 * (scatter + np.log(1 + 100 * 1e16) + 100 * np.log(2 * np.pi))
    assert result.log_likelihood == pytest.approx(exact, abs=1e-6)


def test_no_square_matrix_of_the_points_is_built():
    time = np.arange(50_000.0)
    design, noise = np.stack([np.sin(time), np.cos(time)], 1), CorrelatedNoise(1.0, time, 1.0, 9.0)
    marginalize(time[:9], design[:9], noise=1.0, prior_covariance=1.0)  # compiles
    tracemalloc.start()
    result = marginalize(3 * design[:, 0], design, noise=noise, prior_covariance=100.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * time.nbytes
    np.testing.assert_allclose(result.mean, [3, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"noise": 0.0}, "positive variance"),
        ({"noise": np.ones(3)}, r"shape \(3,\)"),
        ({"prior_mean": np.nan}, "NaN"),
        ({"prior_covariance": -1.0}, "none negative"),
        ({"prior_covariance": [[1, 2], [2, 1]]}, "semi-definite"),
        ({"prior_covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
    ],
)
def test_bad_arguments_are_named(change, complaint):
    keys = {"noise": 1.0, "prior_covariance": 1.0} | change
    with pytest.raises(SpecinferError, match=complaint):
        marginalize(np.ones(5), np.ones((5, 2)), **keys)

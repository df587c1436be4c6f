"""The cost of one 7,514-pixel star, beside a dense Cholesky factorisation and a chi-square fit."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.linalg import cholesky
from scipy.optimize import least_squares
from threadpoolctl import threadpool_info, threadpool_limits

import specinfer
from specinfer.forward._continuum import chebyshev_basis
from specinfer.inference._stages import estimate, fit_star
from specinfer.io.spectra._dataset import spectra_from
from specinfer.survey._stores import write_store
from tests.benchmarks import _survey, _workload
from tests.benchmarks._workload import cpu_seconds

STARS, FEW, MANY = 20, 20, 120


def dense_cholesky(size):
    # Well conditioned, and with no subnormal numbers to slow it.
    matrix = np.asfortranarray(np.full((size, size), 0.5) + np.eye(size))
    return cpu_seconds(lambda: cholesky(matrix, lower=True, check_finite=False), 2)


def chi_square_fit(emulator, spectrum, setup):
    """What a survey does: the same first estimate and model, and independent pixels."""
    state = estimate(emulator, spectrum, setup)
    model, pixels = state.model(emulator), state.pixels
    error = np.sqrt(pixels.variance)
    basis = chebyshev_basis(np.exp(pixels.log_wavelength), pixels.edges, 4)
    basis /= (pixels.envelope * error)[:, None]

    def residual(values):
        design, left = basis * model.evaluate(values[None]).flux[0][:, None], pixels.flux / error
        for rows in pixels.slices:
            left[rows] -= design[rows] @ np.linalg.lstsq(design[rows], left[rows])[0]
        return left

    start = state.values + np.array([0, 0, 0, 0, 1.0])  # vsini = 0 has no slope
    return least_squares(residual, start, bounds=state.parameters.limits, x_scale="jac")


def whole_run(folder, stars, attempt):
    recipe = {
        "grid": {"path": f"{folder}/grid.zarr"},
        "emulator": {"components": _workload.COMPONENTS},
        "spectra": {"path": f"{folder}/{stars}.zarr"},
        "output": {"path": f"{folder}/whole-{stars}-{attempt}"},
    }
    return cpu_seconds(lambda: specinfer.run(recipe, step="catalog", workers=0, quiet=True), 1)


def main():
    print("BLAS kernels:", {library.get("architecture") for library in threadpool_info()})
    grid, survey = specinfer.toy_grid(), _workload.stars(MANY)
    emulator, spectra = _workload.emulator(grid), spectra_from(survey.isel(star=slice(STARS)))
    default, plain = _workload.setup(emulator), _workload.setup(emulator, noise=())
    records = [fit_star(emulator, spectrum, default) for spectrum in spectra]
    assert all(record["flags"] == 0 for record in records)
    print(f"{np.mean([record['n_kernels'] for record in records]):.0f} kernels a star")

    dense = dense_cholesky(survey.sizes["pixel"])
    fit = cpu_seconds(lambda: [fit_star(emulator, s, default) for s in spectra]) / STARS
    chi2 = cpu_seconds(lambda: [chi_square_fit(emulator, s, plain) for s in spectra]) / STARS
    with tempfile.TemporaryDirectory() as folder:
        write_store(grid, Path(folder, "grid.zarr"))
        for stars in (FEW, MANY):
            write_store(survey.isel(star=slice(stars)), Path(folder, f"{stars}.zarr"))
        # The difference leaves out training and the other costs that a survey pays once.
        few = min(whole_run(folder, FEW, attempt) for attempt in range(2))
        whole = (whole_run(folder, MANY, 0) - few) / (MANY - FEW)
        worker = _survey.measure(folder, MANY, 1).worker_bytes

    print(f"dense Cholesky {dense:.2f} s; chi-square fit {chi2:.3f} s")
    for name, seconds in [("the fit", fit), ("with reading, writing and the catalog", whole)]:
        ratios = f"{seconds / dense:.3f} of the Cholesky, {seconds / chi2:.1f} chi-square fits"
        print(f"{name}: {seconds:.3f} s a star, {ratios}")
    print(f"a worker's peak memory: {worker / 1e6:.0f} MB")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

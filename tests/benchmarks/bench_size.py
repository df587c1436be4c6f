"""How time and memory grow with the pixels of a star and with the models of a grid."""

import resource
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from multiprocessing import get_context

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import specinfer
from specinfer.inference._stages import fit_star
from specinfer.io.spectra._dataset import spectra_from
from tests.benchmarks import _workload
from tests.benchmarks._workload import cpu_seconds

NODES = {"teff": [4200, 4700, 5200, 5800], "logg": [2, 3, 4, 5], "feh": [-1, -0.25, 0.5]}


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def echelle(orders, pixels, resolving_power, lines):
    """The emulator and two stars with `orders` of `pixels`, side by side from 4000 Å."""
    edges = 4000 * 10 ** (np.arange(orders + 1) * pixels * 6e-6 * 22_500 / resolving_power)
    span = (edges[0] * 0.996, edges[-1] * 1.004)
    grid = specinfer.toy_grid(span, nodes=NODES, resolving_power=2 * resolving_power)
    ranges = list(pairwise(edges))
    stars = _workload.stars(2, ranges, lines, resolving_power=resolving_power)
    return _workload.emulator(grid), spectra_from(stars)


def fit_cost(emulator, spectra, **keys):
    setup = _workload.setup(emulator, **keys)
    seconds = cpu_seconds(lambda: [fit_star(emulator, s, setup) for s in spectra]) / len(spectra)
    tracemalloc.start()
    record = fit_star(emulator, spectra[0], setup)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"{record['n_pixels']:,} pixels, {record['n_kernels']} kernels, {record['method']}: "
        f"{seconds:.2f} s, {peak / 1e6:.0f} MB allocated"
    )
    return np.array([seconds, peak])


def ten_times_the_pixels():
    small, large = (fit_cost(*echelle(n, 2505, 22_500, 8), max_kernels=400) for n in (3, 30))
    print("ten times the pixels and kernels: time x{:.1f}, memory x{:.1f}".format(*large / small))


def all_orders_of_tres():
    fit_cost(*echelle(51, 2298, 44_000, 2))
    print(f"51 orders: the process peaks at {peak_gigabytes():.2f} GB, simulation and training too")


def five_labels():
    """20,000 models of 7,514 pixels: a mixture of toy spectra, weighted by five labels."""
    toy = specinfer.toy_grid((15150, 16200)).isel(wavelength=slice(7514))
    axes = np.meshgrid(*(np.linspace(0, 1, n) for n in (10, 10, 8, 5, 5)), indexing="ij")
    labels, rng = np.stack([axis.ravel() for axis in axes], axis=1), np.random.default_rng(0)
    weights = np.exp(np.sin(labels @ rng.normal(size=(5, toy.sizes["model"]))))
    flux = (weights / weights.sum(axis=1, keepdims=True)).astype("f4") @ toy.flux.values
    coords = {name: ("model", column) for name, column in zip("abcde", labels.T, strict=True)}
    coords["wavelength"] = toy.wavelength
    grid = xr.Dataset({"flux": (("model", "wavelength"), flux)}, coords, toy.attrs)
    seconds = cpu_seconds(lambda: specinfer.train(grid, components=_workload.COMPONENTS), 1)
    print(f"{flux.shape} grid: trained in {seconds:.0f} s; peak {peak_gigabytes():.2f} GB with it")


def on_one_core(part):
    with threadpool_limits(1):
        part()


if __name__ == "__main__":
    # A process for each, so that its peak memory is its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        list(pool.map(on_one_core, [ten_times_the_pixels, all_orders_of_tres, five_labels]))

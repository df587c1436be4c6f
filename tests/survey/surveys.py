"""A very small simulated survey in a folder, and ways to run it and to judge its results."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib
import warnings
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from specinfer.survey._run import run
from tests.survey import plants

PIPELINES = Path(__file__).parents[2] / "pipelines"
STARS = 10
RESOLVING_POWER = 12_000


def teff_of(star):
    return 4400.0 + 37.0 * star


def rv_of(star):
    return 20.0 * np.sin(star)


class Survey:
    def __init__(self, folder, stars=STARS):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.output = self.folder / "run"
        shutil.copy(plants.__file__, self.folder / "plants.py")
        self.list_stars(range(stars))

    def write_star(self, star, teff=None):
        """Later stars have more pixels, so the stores must grow."""
        wavelength = np.linspace(5000.0, 5040.0, 280 + star)
        sigma = np.hypot(0.12, 5020 / RESOLVING_POWER / 2.355)
        rest = wavelength / (1 + rv_of(star) / 299_792.458)
        flux = plants.flux_of(rest, teff or teff_of(star), plants.feh_of(star), sigma)
        flux += np.random.default_rng(star).normal(0, 0.005, flux.shape)
        np.save(self.folder / f"s{star:02d}.npy", [wavelength, flux, np.full_like(flux, 0.005)])

    def list_stars(self, stars):
        for star in stars:
            if not (self.folder / f"s{star:02d}.npy").exists():
                self.write_star(star)
        rows = [f"s{star:02d}.npy,{plants.feh_of(star)!r}" for star in stars]
        (self.folder / "stars.csv").write_text("\n".join(["file,feh", *rows]))

    def recipe(self, **changes):
        tables = {
            "emulator": {"kind": "custom", "generator": "Generator", "generator_file": "plants.py"},
            "spectra": {
                "path": "stars.csv",
                "reader": "plants.py:read",
                "medium": "air",
                "resolving_power": RESOLVING_POWER,
            },
            "fit": {"continuum_degree": 1, "fixed": {"feh": "feh", "vsini": 0.0}},
            "cluster": {"dashboard": False},
            "output": {"path": "run"},
        }
        lines = []
        for name in tables | changes:
            table = tables.get(name, {}) | changes.get(name, {})
            lines += [f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
        path = self.folder / "recipe.toml"
        path.write_text("\n".join(lines))
        return path

    def run(self, client=None, step="fit", retry_failed=False, **changes):
        """In this process, unless a client or a cluster is given."""
        workers = None if "cluster" in changes else 0
        recipe = self.recipe(**changes)
        return run(recipe, client, step=step, workers=workers, retry_failed=retry_failed)

    def open(self, store="results"):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return xr.open_zarr(self.output / f"{store}.zarr").load()

    def plant(self, name, star=0):
        (self.folder / name).write_text(str(star))

    def clear(self, name):
        (self.folder / name).unlink()
        for held in self.folder.glob("held-*"):
            held.unlink()

    def wait_until_held(self, run=None):
        """The id of the process that a planted hold has stopped. `run` is a future or a process."""

        def held():
            if isinstance(run, subprocess.Popen):
                assert run.poll() is None, run.communicate()
            elif run is not None:
                assert not run.done(), run.result()
            return next(self.folder.glob("held-*"), None)

        return int(wait_for(held).name.removeprefix("held-"))

    def take_log(self, name):
        log = self.folder / f"{name}.log"
        lines = log.read_text().split() if log.exists() else []
        log.unlink(missing_ok=True)
        return lines


def cluster_of(pipeline, **jobqueue):
    """The [cluster] table of one of our pipelines, moved to loopback."""
    cluster = tomllib.loads((PIPELINES / pipeline).read_text())["cluster"]
    if "jobqueue" in cluster:
        cluster["jobqueue"] |= {
            "interface": "lo0" if sys.platform == "darwin" else "lo",
            **jobqueue,
        }
    return cluster


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


@contextlib.contextmanager
def command(*arguments, **popen):
    """`specinfer ...` in a process group of its own, which does not outlive the block."""
    process = subprocess.Popen(
        [sys.executable, "-m", "specinfer", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **popen,
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def listening_addresses(processes):
    return {
        connection.laddr.ip
        for process in processes
        for connection in process.net_connections("inet")
        if connection.status == psutil.CONN_LISTEN
    }


def assert_same_stars(found, unbroken, but=()):
    """Each star once, in order, and all others than `but` with the unbroken run's results."""
    assert list(found["star"].values) == list(unbroken["star"].values)
    assert set(found.variables) == set(unbroken.variables)
    rows = [row for row in range(found.sizes["star"]) if row not in but]
    common = {dim: slice(min(size, unbroken.sizes[dim])) for dim, size in found.sizes.items()}
    assert but or found.sizes == unbroken.sizes
    found, unbroken = (
        results.isel(common | {"star": rows}).drop_vars("source") for results in (found, unbroken)
    )
    xr.testing.assert_allclose(found, unbroken, rtol=1e-9, atol=0)

"""specinfer beside Starfish and Doppler. `make bench` installs each in its own environment."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import specinfer
from specinfer.inference._objective import Objective
from specinfer.inference._stages import fit_star
from specinfer.io.spectra._dataset import spectra_from
from specinfer.survey._stores import write_store
from tests.benchmarks import _workload
from tests.benchmarks._workload import cpu_seconds
from tests.conftest import SHARED_DATA

ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")
NODES_330 = {
    "teff": np.linspace(4200, 5800, 11),
    "logg": np.linspace(2, 5, 5),
    "feh": np.linspace(-1, 0.5, 6),
}
VISIT = SHARED_DATA / "apogee/visits/apVisit-r13-9518-57729-104.fits"
COPIES = 20


def peer(python, script, argument):
    command = [python, Path(__file__).parent / "peers" / script, argument]
    done = subprocess.run(command, env=os.environ | ONE_THREAD, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout.splitlines()[-1])


def beside_starfish(python, folder):
    grid = specinfer.toy_grid(nodes=NODES_330)
    training = cpu_seconds(lambda: specinfer.train(grid, components=_workload.COMPONENTS), 2)
    emulator, (spectrum,) = _workload.emulator(grid), spectra_from(_workload.stars(1))
    state = _workload.fitted_state(emulator, spectrum)
    objective = Objective.of(emulator, state)
    points = state.values + np.linspace(0, 1e-3, 100)[:, None]
    likelihood = cpu_seconds(lambda: [objective.log_posterior(p[None]) for p in points]) / 100
    records, sampled = [], _workload.setup(emulator, method="emcee")
    sampling = cpu_seconds(lambda: records.append(fit_star(emulator, spectrum, sampled)), 1)
    (record,) = records

    np.savez(
        f"{folder}/star.npz",
        grid_flux=grid.flux.values.astype(float),
        grid_wavelength=grid.wavelength.values,
        nodes=emulator.nodes,
        components=_workload.COMPONENTS,
        labels=state.values[:3],
        **{name: getattr(spectrum, name) for name in ("wavelength", "flux", "error")},
        **{name: record[name] for name in ("rv", "vsini", "kernel_wavelength")},
    )
    theirs = peer(python, "starfish_likelihood.py", f"{folder}/star.npz")
    ratio = theirs["likelihood"] / likelihood
    print(
        f"one likelihood: {1e3 * likelihood:.2f} ms; Starfish {theirs['likelihood']:.1f} s", end=""
    )
    print(f" ({ratio:.0f} times), with {record['n_kernels']} frozen kernels")
    print(f"emcee: {record['ess']:.0f} effective draws in {sampling:.1f} s,", end=" ")
    print(f"or {sampling / theirs['likelihood']:.1f} Starfish likelihoods")
    # Nelder-Mead must evaluate a whole simplex before its first step.
    least = theirs["building"] + (theirs["hyperparameters"] + 1) * theirs["training_step"]
    print(f"training on 330 models: {training:.1f} s; Starfish at least {least:.0f} s", end=" ")
    print(f"({least / training:.0f} times), projected from one of its evaluations")


def beside_doppler(python, folder):
    if not VISIT.exists():
        print("Doppler is left out: the real apVisit file is not in ../shared/data")
        return
    write_store(specinfer.read_grid(SHARED_DATA / "grids/fgk_h.zarr"), Path(folder, "fgk.zarr"))

    def whole_run(copies, attempt):
        manifest = Path(folder, f"{copies}.csv")
        manifest.write_text("file,star\n" + "".join(f"{VISIT},s{n}\n" for n in range(copies)))
        recipe = {
            "grid": {"path": f"{folder}/fgk.zarr"},
            "spectra": {"path": str(manifest)},
            "output": {"path": f"{folder}/run-{copies}-{attempt}"},
        }
        return cpu_seconds(lambda: specinfer.run(recipe, step="catalog", workers=0, quiet=True), 1)

    few = min(whole_run(COPIES, attempt) for attempt in range(2))
    ours = (whole_run(3 * COPIES, 0) - few) / (2 * COPIES)
    theirs = peer(python, "doppler_fit.py", VISIT)
    print(f"a real apVisit, with reading, writing and the catalog: {ours:.2f} s;", end=" ")
    print(f"Doppler {theirs['fit']:.1f} s ({ours / theirs['fit']:.2f} of it)")


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        for compare, python in zip((beside_starfish, beside_doppler), sys.argv[1:], strict=True):
            if python:
                compare(python, scratch)

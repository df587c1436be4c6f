"""Times Starfish 0.4.2 on the arrays in an .npz file. It runs in an environment of its own."""

import json
import sys
import time
from types import SimpleNamespace

import numpy as np
from Starfish.emulator import Emulator
from Starfish.models import SpectrumModel
from Starfish.spectrum import Spectrum


def emulator_of(given):
    grid = SimpleNamespace(
        fluxes=given["grid_flux"],
        grid_points=given["nodes"],
        param_names=["T", "logg", "Z"],
        wl=given["grid_wavelength"],
    )
    return Emulator.from_grid(grid, n_components=int(given["components"]))


def training(given):
    """It would take hours, so it is stopped once it has had `patience` seconds."""
    began, evaluations = time.process_time(), 0
    emulator = emulator_of(given)
    log_likelihood = emulator.log_likelihood

    def counted():
        nonlocal evaluations
        if time.process_time() - began > given["patience"]:
            raise TimeoutError
        evaluations += 1
        return log_likelihood()

    emulator.log_likelihood, finished = counted, True
    try:
        emulator.train()
    except TimeoutError:
        finished = False
    return {
        "seconds": time.process_time() - began,
        "finished": finished,
        "evaluations": evaluations,
        "hyperparameters": len(emulator.get_param_vector()),
    }


def likelihood(given):
    kernels = [{"mu": mu, "log_amp": -5.0, "log_sigma": 2.0} for mu in given["kernel_wavelength"]]
    model = SpectrumModel(
        emulator_of(given),
        Spectrum(given["wavelength"], given["flux"], given["error"]),
        grid_params=list(given["labels"]),
        vz=float(given["rv"]),
        vsini=float(given["vsini"]),
        cheb=[0.0] * 4,
        global_cov={"log_amp": -11.0, "log_ls": 1.6},
        local_cov=kernels,
    )
    model.freeze(["global_cov", "local_cov"])
    model.log_likelihood()  # builds the frozen kernels
    times = []
    for _ in range(3):
        began = time.process_time()
        assert np.isfinite(model.log_likelihood())
        times.append(time.process_time() - began)
    return {"seconds": min(times)}


arrays = np.load(sys.argv[1])
print(json.dumps(training(arrays) if "patience" in arrays else likelihood(arrays)))

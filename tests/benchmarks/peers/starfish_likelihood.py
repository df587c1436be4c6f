"""Times Starfish 0.4.2 on the arrays in an .npz file. It runs in an environment of its own."""

import json
import sys
import time
from types import SimpleNamespace

import numpy as np
from Starfish.emulator import Emulator
from Starfish.models import SpectrumModel
from Starfish.spectrum import Spectrum


def timed(work):
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


given = np.load(sys.argv[1])
grid = SimpleNamespace(
    fluxes=given["grid_flux"],
    grid_points=given["nodes"],
    param_names=["T", "logg", "Z"],
    wl=given["grid_wavelength"],
)
building, emulator = timed(lambda: Emulator.from_grid(grid, n_components=int(given["components"])))
settings = emulator.get_param_vector()
training_step, _ = timed(lambda: (emulator.set_param_vector(settings), emulator.log_likelihood()))

kernels = [{"mu": mu, "log_amp": -5.0, "log_sigma": 2.0} for mu in given["kernel_wavelength"]]
model = SpectrumModel(
    emulator,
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
likelihood = min(timed(model.log_likelihood)[0] for _ in range(2))
print(
    json.dumps(
        {
            "likelihood": likelihood,
            "building": building,
            "training_step": training_step,
            "hyperparameters": len(settings),
        }
    )
)

"""The emulator of Czekala et al. (2015), Appendix A: principal components with GP weights."""

import numpy as np
import xarray as xr

from specinfer._arrays import Floats
from specinfer.emulators._base import Emulator, Prediction
from specinfer.emulators._kriging import Kriging


class GaussianProcessEmulator(Emulator):
    """The last process is that of the flux scale; the others are the components' weights."""

    def __init__(self, dataset: xr.Dataset) -> None:
        super().__init__(dataset)
        self.error_basis = np.ascontiguousarray(dataset["components"].values, dtype=float)
        self._mean = dataset["mean"].values
        self._offset = dataset["weights"].values.mean(axis=1)
        self._variance_scale = dataset["variance_scale"].values
        self._kriging = Kriging(
            self.unit_nodes, dataset["settings"].values, dataset["solved"].values
        )

    def weights(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and the error (B, K + 1) of every process."""
        mean, variance = self._kriging.predict(self.unit(points))
        return mean + self._offset, np.sqrt(variance * self._variance_scale)

    def predict(self, points: Floats, span: slice = slice(None)) -> Prediction:
        mean, sigma = self.weights(points)
        flux = np.ascontiguousarray(mean[:, :-1]) @ self.error_basis[:, span]
        flux += self._mean[span]
        return Prediction(flux, mean[:, -1], sigma[:, :-1])

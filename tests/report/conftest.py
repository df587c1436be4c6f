import pytest

import specinfer
from tests.report.small_demo import small_demo, stores_of


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    return small_demo(tmp_path_factory.getbasetemp())


@pytest.fixture(scope="session")
def fits(demo):
    """The results, the spectra and the emulator."""
    return stores_of(demo / "run", "results", "spectra", "emulator")


@pytest.fixture(scope="session")
def results(fits):
    return fits[0]


@pytest.fixture(scope="session")
def catalog(demo):
    return stores_of(demo / "run", "catalog")[0]


@pytest.fixture(scope="session")
def sampled(fits):
    """The same for one star with short chains."""
    _, spectra, emulator = fits
    part = spectra.isel(star=[2], pixel=slice(300))
    keys = {"fixed": {"logg": 3.5, "feh": -0.2, "vsini": 0}, "sampler": {"max_steps": 60}}
    return specinfer.fit(part, emulator, method="emcee", **keys), part, emulator

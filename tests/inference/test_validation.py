"""Are the error bars honest? Long statistical checks on simulated stars, for `make validate`."""

import numpy as np
import pytest
from scipy import stats

import specinfer
from specinfer import PlantedLine
from tests import toy

pytestmark = pytest.mark.validate

FOUR_LABELS = {"teff": (4400, 5600), "logg": (2.4, 4.6), "feh": (-0.8, 0.3), "alpha": (0.0, 0.4)}
SICK_RANGES = [(5000, 5150)]


def table(title, values, names=toy.PARAMETERS):
    print(
        title, ", ".join(f"{name} {value:.2f}" for name, value in zip(names, values, strict=True))
    )


def test_errors_cover_the_truth_under_correlated_noise_and_avoid_the_nodes():
    grid = specinfer.toy_grid()
    emulator = specinfer.train(grid)
    spectra, truth = specinfer.mock_survey(300, seed=11, global_amplitude=0.01, vsini=(3, 15))
    results = specinfer.fit(spectra, emulator)
    scores = toy.pulls(results, truth)
    table("default:", toy.rms(scores, axis=1))
    plain = specinfer.fit(spectra, emulator, noise=[], method="optimise")
    table("chi-square:", toy.rms(toy.pulls(plain, truth), axis=1))
    print(
        "sampled:",
        int((results.method == "emcee").sum()),
        "flagged:",
        int((results.flags > 0).sum()),
    )
    assert np.all((toy.rms(scores, axis=1) > 0.85) & (toy.rms(scores, axis=1) < 1.2))
    for label, score in zip(emulator.labels, scores, strict=False):
        nodes = np.unique(grid[label])
        nearest = nodes[np.abs(truth[label].values[:, None] - nodes).argmin(axis=1)]
        towards_node = np.mean(score * np.sign(nearest - truth[label].values))
        print(f"{label}: mean pull towards the nearest node {towards_node:+.2f}")
        assert abs(towards_node) < 0.2


def test_posteriors_as_wide_as_a_cell_do_not_pile_up_on_nodes():
    spectra, truth = toy.stars(
        300, seed=12, snr=8, labels={"teff": (4600, 5400), "logg": 3.5, "feh": -0.3}
    )
    results = specinfer.fit(spectra, toy.emulator())
    nodes = np.unique(toy.grid().teff)
    phase = [
        np.interp(values, nodes, np.arange(len(nodes))) % 1 for values in (results.teff, truth.teff)
    ]
    chance = stats.ks_2samp(*(np.minimum(p, 1 - p) for p in phase)).pvalue
    print(f"median error {results.teff_err.median():.0f} K, p = {chance:.2f}")
    assert chance > 0.01


def test_laplace_emcee_and_gibbs_agree():
    lines = [PlantedLine(15250, -0.15), PlantedLine(15333, 0.12)]
    spectra, _ = toy.stars(
        3, seed=13, snr=(50, 150), vsini=(0, 12), lines=lines, global_amplitude=0.01
    )
    found = {
        method: specinfer.fit(spectra, toy.emulator(), method=method, sampler={"min_ess": 1500})
        for method in ("laplace", "emcee", "gibbs")
    }
    for first, second in [("laplace", "emcee"), ("laplace", "gibbs"), ("emcee", "gibbs")]:
        assert (found[second].flags == 0).all() and (found[first].method == first).all()
        means = np.abs(toy.pulls(found[first], found[second])).max()
        ratios = [found[first][f"{n}_err"] / found[second][f"{n}_err"] for n in toy.PARAMETERS]
        widths = np.abs(np.array(ratios) - 1).max()
        print(f"{first} against {second}: means {means:.2f} sigma, widths {widths:.0%}")
        assert means < 0.25 and widths < 0.2


def test_emcee_and_gibbs_agree_on_the_noise_and_the_kernels():
    spectra, _ = toy.stars(seed=14, lines=[PlantedLine(15300, -0.15)], global_amplitude=0.01)
    sampler = {"sample_noise": True, "sample_kernels": True, "chains": 1, "min_ess": 800}
    emcee, gibbs = (
        specinfer.fit(spectra, toy.emulator(), method=method, sampler=sampler)
        for method in ("emcee", "gibbs")
    )
    noise = ["noise_scale", "global_amplitude", "global_length"]
    for name in [*noise, "kernel_wavelength", "kernel_width", "kernel_amplitude"]:
        assert (abs(emcee[name] - gibbs[name]) < 0.3 * gibbs[f"{name}_err"]).all()
        np.testing.assert_allclose(emcee[f"{name}_err"], gibbs[f"{name}_err"], rtol=0.2)


@pytest.fixture(scope="module")
def four_labels():
    nodes = {
        "teff": np.arange(4200, 5801, 200),
        "logg": np.arange(2, 5.1, 0.5),
        "feh": np.arange(-1, 0.6, 0.25),
        "alpha": [-0.2, 0.0, 0.2, 0.4, 0.6],
    }
    return specinfer.toy_grid((4960, 5190), nodes=nodes)


def sick_stars(**keys):
    keys |= {"labels": FOUR_LABELS, "resolving_power": 20_000, "rv_sigma": 300, "vsini": 0}
    return specinfer.mock_survey(150, ranges=SICK_RANGES, **keys)


@pytest.mark.parametrize("kind", ["gp", "linear"])
@pytest.mark.parametrize("snr", [20, 7])
def test_sicks_toy_model(four_labels, kind, snr):
    """At S/N 7 the errors leave out a noise of a tenth of the flux."""
    spectra, truth = sick_stars(seed=snr, snr=snr)
    names, noise = [*FOUR_LABELS, "rv"], []
    if snr == 7:
        extra = np.random.default_rng(7).normal(0, 0.1, spectra.flux.shape)
        spectra["flux"] = spectra.flux + extra * truth.model
        names, noise, truth = [*names, "ln_f"], ["fractional"], truth.assign(ln_f=np.log(0.1))
    keys = {"noise": noise, "continuum_degree": 2, "fixed": {"vsini": 0}, "rv_range": (-1500, 1500)}
    results = specinfer.fit(spectra, specinfer.train(four_labels, kind=kind), **keys)
    scores = toy.pulls(results, truth, names)
    table(f"{kind}, S/N {snr}:", toy.rms(scores, axis=1), names)
    table("  mean:", scores.mean(axis=1), names)
    assert np.all((toy.rms(scores, axis=1) > 0.8) & (toy.rms(scores, axis=1) < 1.25))
    assert np.abs(scores.mean(axis=1)).max() < 0.35


def test_a_cannon_of_observed_stars_recovers_the_labels_of_others(shared_data):
    table_file = shared_data / "miles/labels.csv"
    keys = {"fwhm": 2.5, "snr": 200, "medium": "air"}
    grid = specinfer.read_grid(
        table_file, wavelength_range=(4350, 6750), smooth_to=1700, **keys
    ).load()
    ranges = [(4400, 5100), (5100, 5800), (5800, 6700)]
    spectra = specinfer.read_spectra(table_file, ranges=ranges, smooth_to=1700, **keys)
    np.testing.assert_allclose(grid.teff, spectra.teff)
    fold, offsets = np.arange(spectra.sizes["star"]) % 5, []
    for held_out in range(5):
        emulator = specinfer.train(
            grid.isel(model=fold != held_out), kind="cannon", extrapolate=True
        )
        stars = spectra.isel(star=fold == held_out)
        results = specinfer.fit(
            stars, emulator, method="optimise", continuum_degree=6, fixed={"vsini": 0}
        )
        offsets.append([results[name].values - stars[name].values for name in emulator.labels])
    offsets = np.hstack(offsets)
    bias, scatter = (
        np.median(offsets, axis=1),
        stats.median_abs_deviation(offsets, 1, scale="normal"),
    )
    print(f"{offsets.shape[1]} stars: bias {bias.round(3)}, robust scatter {scatter.round(3)}")
    assert np.all(np.abs(bias) < [30, 0.1, 0.05]) and np.all(scatter < [130, 0.35, 0.15])

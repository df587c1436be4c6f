"""Each option of the fit, on simulated stars whose truth it should recover."""

import numpy as np
import pytest
import xarray as xr
from astropy import units
from dust_extinction.parameter_averages import G23

import specinfer
from specinfer import Flag, PlantedLine, SpecinferError
from tests import toy

TWO_ORDERS = [(15200, 15310), (15290, 15400)]


def fit(spectra, **keys):
    return specinfer.fit(spectra, toy.emulator(), **keys)


def test_a_normal_prior_multiplies_the_likelihood():
    spectra, _ = toy.stars()
    free = fit(spectra).isel(star=0)
    logg, error = float(free.logg), float(free.logg_err)
    prior = {"distribution": "normal", "mean": logg + 2 * error, "sigma": error}
    both = fit(spectra, priors={"logg": prior}).isel(star=0)
    assert both.logg == pytest.approx(logg + error, abs=0.15 * error)
    assert both.logg_err == pytest.approx(error / np.sqrt(2), rel=0.1)


def test_uniform_and_scipy_priors_confine_any_parameter():
    spectra, truth = toy.stars(global_amplitude=0.01)
    low = truth.teff.item() + 100
    priors = {
        "teff": {"distribution": "uniform", "low": low, "high": 5800},
        "vsini": {"distribution": "lognorm", "s": 0.001, "scale": 8.0},
        "global_length": {"distribution": "gamma", "a": 1e6, "scale": 33e-6},
    }
    results = fit(spectra, priors=priors, fixed={"noise_scale": 1.25}).isel(star=0)
    assert low < results.teff < low + 20
    assert results.vsini == pytest.approx(8, abs=0.03)
    assert results.global_length == pytest.approx(33, abs=0.2)
    assert results.noise_scale == 1.25


def test_each_star_takes_its_own_prior_from_a_column():
    spectra, truth = toy.stars(3)
    seismic = truth.logg.where(truth.star != truth.star[2])
    spectra = spectra.assign(seismic=seismic, seismic_err=0 * seismic + 1e-3)
    prior = {"distribution": "normal", "mean": "Seismic", "sigma": "seismic_err"}
    for keys, error in [({"fixed": {"logg": "seismic"}}, 0.0), ({"priors": {"logg": prior}}, 1e-3)]:
        results = fit(spectra, **keys)
        np.testing.assert_allclose(results.logg[:2], truth.logg[:2], atol=5e-4)
        np.testing.assert_allclose(results.logg_err[:2], error, rtol=0.1)
        assert results.logg_err[2] > 0.01 and "logg is free" in results.message.values[2]
    assert "did you mean 'seismic'" in fit(spectra, fixed={"logg": "seismik"}).message.values[0]


@pytest.mark.parametrize("method", ["estimate", "optimise", "laplace", "emcee", "gibbs"])
def test_everything_may_be_fixed(method):
    spectra, truth = toy.stars()
    fixed = {name: truth[name].item() for name in toy.PARAMETERS}
    results = fit(spectra, fixed=fixed, method=method, noise=[]).isel(star=0)
    assert results.flags == 0 and results.reduced_chi2 == pytest.approx(1, abs=0.12)
    assert {name: results[name].item() for name in fixed} == pytest.approx(fixed)


def test_masks_follow_the_star_or_stay_with_the_observer(tmp_path):
    spectra, _ = toy.stars(rv=400, rv_sigma=0)
    (tmp_path / "mask.csv").write_text("start,end\n15250,15260\n")
    results = fit(spectra, mask_rest=tmp_path / "mask.csv", mask_observer=[(15350, 15355)])
    masked = spectra.wavelength.values[np.isnan(results.residual[0])]
    moved = masked[masked < 15300] / (1 + 400 / 299792.458)
    np.testing.assert_allclose(moved[[0, -1]], [15250, 15260], atol=0.3)
    np.testing.assert_allclose(masked[masked > 15300][[0, -1]], [15350, 15355], atol=0.3)


def test_a_listed_line_gets_a_kernel_though_it_is_too_weak_to_be_found():
    spectra, _ = toy.stars(10, lines=[PlantedLine(15290, -0.012)])
    results = fit(spectra, lines=[15290.0, 17000.0])
    listed = results.kernel_amplitude.where(abs(results.kernel_rest_wavelength - 15290) < 0.5)
    assert listed.count() == 10 and listed.mean() == pytest.approx(-0.012, abs=0.007)
    assert fit(spectra).n_kernels.sum() < 5


@pytest.mark.parametrize("shape", ["shift", "bandhead"])
def test_other_kernel_shapes_fit_their_residual_with_one_kernel(shape):
    spectra, _ = toy.stars(snr=200, vsini=5)
    x = (spectra.wavelength.values / 15300 - 1) * 299792.458 / 7
    smooth_step = np.cumsum(np.exp(-0.5 * x**2)) / np.exp(-0.5 * x**2).sum()
    bump = (
        x * np.exp(0.5 - x**2 / 2) if shape == "shift" else smooth_step * np.exp(-abs(x) / 6) / 0.7
    )
    spectra["flux"] = spectra.flux * (1 - 0.15 * bump)
    results = fit(spectra, kernel_shapes=["gaussian", "shift", "bandhead"]).isel(star=0)
    strongest = results.isel(kernel=abs(results.kernel_amplitude).argmax("kernel"))
    assert results.kernel_shape.kernel_shapes[int(strongest.kernel_shape)] == shape
    assert strongest.kernel_amplitude == pytest.approx(-0.15, abs=0.02)
    assert results.n_kernels < fit(spectra).n_kernels


def test_orders_may_have_their_own_noise_and_velocity():
    first, truth = toy.stars(ranges=TWO_ORDERS, rv=20, rv_sigma=0)
    second, _ = toy.stars(ranges=TWO_ORDERS, rv=22, rv_sigma=0, noise_scale=4)
    spectra = first.assign(flux=first.flux.where(first.segment == 0, second.flux))
    results = fit(spectra, noise_per_segment=True, rv_per="segment")
    np.testing.assert_allclose(results.noise_scale[0], [1, 4], rtol=0.25)
    assert (abs(results.channel_rv - [20, 22]) < 3.5 * results.channel_rv_err).all()
    assert np.abs(toy.pulls(results, truth, ["teff", "logg", "feh"])).max() < 3.5
    tied = fit(spectra, rv_per="segment", rv_scatter=0.001)
    assert np.ptp(tied.channel_rv.values) < 0.01


def test_visits_and_instruments_share_labels_and_have_barycentric_velocities():
    sharp, truth = toy.stars(rv=-30, rv_sigma=0)
    blurred, _ = toy.stars(rv=55, rv_sigma=0, resolving_power=9000)
    visits = [
        one.assign(
            segment=one.segment + index,
            visit_index=one.segment + index,
            resolving_power=one.segment + one.attrs["resolving_power"],
        ).drop_attrs()
        for index, one in enumerate([sharp, blurred])
    ]
    joint = xr.concat(visits, "pixel", data_vars="all").assign_attrs(medium="vacuum")
    results = fit(joint.assign(barycentric_correction=(("star", "visit"), [[10.0, -25.0]])))
    assert (abs(results.visit_rv - [-20, 30]) < 3.5 * results.visit_rv_err).all()
    assert np.abs(toy.pulls(results, truth, ["teff", "logg", "feh", "vsini"])).max() < 3.5
    assert results.teff_err < fit(sharp).teff_err


@pytest.mark.parametrize("per", ["star", "segment"])
def test_the_resolving_power_can_be_fitted(per):
    spectra, truth = toy.stars(ranges=TWO_ORDERS, resolving_power=15_000, vsini=0)
    stated = spectra.assign_attrs(resolving_power=20_000)
    results = fit(stated, resolving_power_per=per, resolving_power_scatter=500, fixed={"vsini": 0})
    assert abs(results.resolving_power - 15_000) < 3.5 * results.resolving_power_err < 700
    assert np.abs(toy.pulls(results, truth, ["teff", "logg", "feh", "rv"])).max() < 3.5


def test_dilution_and_extinction_of_calibrated_spectra():
    keys = {"resolving_power": 3000, "flux_kind": "surface"}
    emulator = specinfer.train(specinfer.toy_grid((4400, 6600), **keys | {"resolving_power": 6000}))
    ranges = [(4500, 5500), (5500, 6500)]
    spectra, truth = toy.stars(
        4, ranges=ranges, continuum_degree=0, flux_scale=3e-21, vsini=0, **keys
    )
    dimming = 10 ** (-0.4 * 0.8 * G23(Rv=3.1)(spectra.wavelength.values * units.AA))
    spectra = spectra.assign(flux=spectra.flux * dimming, error=spectra.error * dimming)
    results = specinfer.fit(
        spectra,
        emulator,
        flux_calibrated=True,
        anchor_segment=1,
        continuum_sigma=0.002,
        fixed={"vsini": 0},
    )
    truth = truth.assign(av=0.8, log_omega=np.log10(3e-21))
    assert np.abs(toy.pulls(results, truth, ["teff", "logg", "feh", "av", "log_omega"])).max() < 3.5
    assert (results.av_err < 0.1).all() and (results.log_omega_err < 0.03).all()
    assert (results.continuum[:, 1, 0] == 1).all() and (results.continuum[:, 0, 0] != 1).all()


def test_a_taper_suppresses_the_high_terms_of_the_continuum():
    spectra, _ = toy.stars(snr=20, continuum_degree=0)
    keys = {"continuum_degree": 12, "continuum_sigma": 0.01}
    free, tapered = (fit(spectra, continuum_taper=t, **keys).continuum[0, 0] for t in (0, 3))
    assert toy.rms(tapered[6:]) < 0.01 * toy.rms(free[6:])


def with_cosmic_rays(spectra, seed=0):
    rng = np.random.default_rng(seed)
    hits = rng.exponential(0.5, spectra.flux.shape) * (rng.random(spectra.flux.shape) < 0.02)
    return spectra.assign(flux=spectra.flux + hits), hits / spectra.error.values


@pytest.mark.parametrize("keys", [{"noise": ["mixture"]}, {"noise": [], "sigma_clip": 4}])
def test_cosmic_rays_in_two_percent_of_pixels_move_no_label(keys):
    spectra, _ = toy.stars(8, snr=50)
    hit, sigmas = with_cosmic_rays(spectra)
    clean, results = fit(spectra, **keys), fit(hit, **keys)
    assert np.abs(toy.pulls(results, clean)).max() < 1
    assert np.abs(toy.pulls(fit(hit, noise=[]), clean)).max() > 2
    found = (
        np.isnan(results.residual) if "sigma_clip" in keys else results.outlier_probability > 0.5
    )
    print(np.abs(toy.pulls(results, clean)).max(), found.values[sigmas > 5].mean())
    assert found.values[sigmas > 5].mean() > 0.9 and found.values[sigmas == 0].mean() < 0.002


def test_a_fractional_term_makes_up_for_understated_errors():
    spectra, truth = toy.stars(10, continuum_degree=0, noise_scale=0)
    noise = np.random.default_rng(0).normal(size=spectra.flux.shape)
    spectra["flux"] = spectra.flux + np.hypot(spectra.error, 0.03 * spectra.flux) * noise
    results = fit(spectra, noise=["fractional"])
    assert (
        toy.rms(toy.pulls(results, truth.assign(ln_f=np.log(0.03)), [*toy.PARAMETERS, "ln_f"]))
        < 1.3
    )


def test_a_velocity_beyond_the_search_is_not_passed_as_clean():
    results = fit(toy.stars(rv=110, rv_sigma=0)[0], rv_range=(-100, 100))
    assert results.flags & Flag.not_converged and "limit of its search" in results.message.item()


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"noise": ["mixture", "global"]}, "no exact likelihood"),
        ({"fixed": {"log_g": 4}}, "did you mean 'logg'"),
        ({"fixed": {"logg": 7}}, "outside 2 to 5"),
        ({"priors": {"teff": {"distribution": "normal", "mean": 1}}}, "takes mean, sigma"),
        ({"priors": {"rv": {"distribution": "normal", "mean": 1, "sigma": -1}}}, "not defined"),
        ({"priors": {"teff": {"distribution": "poisson", "mu": 1}}}, "no known distribution"),
        ({"priors": {"feh": {"distribution": "uniform", "low": 2, "high": 3}}}, "lies outside"),
        ({"flux_calibrated": True}, "surface fluxes"),
        ({"continuum_order": 3}, "did you mean 'continuum_degree'"),
    ],
)
def test_options_that_can_suit_no_star_are_refused_at_once(keys, complaint):
    with pytest.raises(SpecinferError, match=complaint):
        fit(toy.stars()[0], **keys)

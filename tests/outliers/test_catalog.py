import numpy as np
import pytest
import xarray as xr

import specinfer
from specinfer import PlantedLine, SpecinferError
from specinfer.schema import CATALOG
from tests.outliers import surveys as s


@pytest.fixture(scope="module")
def catalog():
    return s.menagerie_catalog()


def only(catalog, line, velocity=10.0):
    rows = s.rows_near(catalog, line.wavelength, velocity)
    rows = rows.isel(line=rows.frame.values == line.frame)
    assert rows.sizes["line"] == 1
    return rows.isel(line=0)


def test_it_has_the_schemas_variables_and_a_row_for_each_feature(catalog):
    assert {name: catalog[name].dims for name in catalog.variables} == {
        name: variable.dims for name, variable in CATALOG.items()
    }
    assert catalog.sizes["line"] == len(s.LINES) - 2
    assert catalog.frame.values.tolist() == ["rest"] * 11 + ["observer"] * 2
    assert np.all(np.diff(catalog["size"][:11]) <= 0)
    assert (catalog.attrs["n_stars"], catalog.attrs["n_excluded"]) == (59, 1)


@pytest.mark.parametrize("line", [s.PLAIN, s.WEAK, *s.BLEND, *s.CROSSING, s.BROAD, s.SKY], ids=str)
def test_a_line_has_its_planted_place_amplitude_and_width(catalog, line):
    row = only(catalog, line)
    assert abs(row.wavelength - line.wavelength) < 4 * row.wavelength_err + 0.01
    assert abs(row.amplitude - line.amplitude) < 3.5 * row.amplitude_err + 0.02 * abs(
        line.amplitude
    )
    assert row.amplitude_err < 0.002
    assert row.width == pytest.approx(line.width, rel=0.25 if line is s.WEAK else 0.08)
    area = -line.amplitude * np.sqrt(2 * np.pi) * line.width * line.wavelength / s.C
    assert row.equivalent_width == pytest.approx(area, rel=0.1, abs=0.002)


def test_trends_and_scatter_are_recovered_within_their_errors(catalog):
    row = only(catalog, s.TREND)
    assert np.all(np.abs(row.trend - [4e-5, 0, 0]) < 3 * row.trend_err)
    assert row.trend_err.sel(label="teff") < 4e-6
    assert row.scatter < 0.004
    for line in (s.SCATTERED, s.NO_MEAN, s.SKY):
        row = only(catalog, line)
        assert abs(row.scatter - line.scatter) < 3 * row.scatter_err < line.scatter / 2


def test_a_winged_or_shifted_feature_is_one_row(catalog):
    winged = s.rows_near(catalog, s.WINGED[0].wavelength, 300)
    assert winged.amplitude.values == pytest.approx([-0.17], abs=0.025)
    shift = s.rows_near(catalog, 15500.0, 300)
    assert shift["shape"].values.tolist() == ["shift"]
    # The peak of the derivative of a Gaussian of 0.3 and 7 km/s, times 3 km/s.
    assert shift.amplitude.values == pytest.approx([-0.3 * 3 / 7 * np.exp(-0.5)], rel=0.06)


def test_each_stars_amplitude_is_measured_with_an_honest_error(catalog):
    row, truth = only(catalog, s.SCATTERED), s.menagerie().truth
    planted = truth.star_amplitude.values[:, s.LINES.index(s.SCATTERED)]
    z = (row.star_amplitude.values - planted) / row.star_amplitude_err.values
    assert np.flatnonzero(np.isnan(z)).tolist() == [s.UNREADABLE_STAR]
    assert 0.7 < np.nanstd(z) < 1.3
    assert row.n_stars == 59


def test_one_star_is_peculiar_and_makes_no_line(catalog):
    row = only(catalog, s.PLAIN)
    assert np.flatnonzero(row.star_peculiar > 0.5).tolist() == [s.PECULIAR_STAR]
    assert row.n_peculiar == 1
    assert row.scatter < 0.004
    assert s.rows_near(catalog, s.ONLY_IN_ONE_STAR, 300).sizes["line"] == 0


def test_the_stacks_and_the_evidence_show_the_frame(catalog):
    for line, other in ((s.PLAIN, "observer"), (s.CROSSING[1], "rest")):
        row = only(catalog, line)
        own, smeared = row.sel(stack_frame=line.frame), row.sel(stack_frame=other)
        assert own.stack_residual.sel(offset=0) == pytest.approx(line.amplitude, rel=0.12)
        assert np.abs(smeared.stack_residual).max() < 0.5 * abs(line.amplitude)
        assert own.frame_evidence > smeared.frame_evidence + 100


def test_a_pull_is_the_bias_of_fits_that_ignore_the_line():
    line = PlantedLine(15248.1, -0.04)
    clean, planted = (
        s.fitted(*specinfer.mock_survey(8, ranges=s.RANGES, lines=lines), noise=[])
        for lines in ([], [line])
    )
    row = only(planted.catalog(), line)
    bias = (planted.results[s.LABELS] - clean.results[s.LABELS]).mean()
    errors = planted.results[[f"{name}_err" for name in s.LABELS]].mean().to_array().values
    bias = bias.to_array().values
    assert np.abs(bias / errors).max() > 0.3
    np.testing.assert_allclose(row.pull / errors, bias / errors, atol=0.05, rtol=0.1)
    assert row.impact == pytest.approx(np.abs(bias / errors).max(), rel=0.2)
    assert clean.catalog().sizes["line"] == 0


@pytest.mark.parametrize("stars", [1, 2])
def test_too_few_stars_give_an_empty_catalog_that_says_why(stars):
    catalog = s.menagerie().catalog(slice(stars))
    assert catalog.star_amplitude.shape == (stars, 0)
    assert "must recur in 3 stars" in catalog.attrs["notices"][0]


def test_options_limit_the_rows():
    survey, stars = s.menagerie(), slice(12, 24)
    strong = survey.catalog(stars, min_amplitude=0.09)
    assert 0 < strong.sizes["line"] < 6
    assert np.all(np.hypot(strong["size"], strong.scatter) >= 0.09)
    few = survey.catalog(stars, max_lines=2)
    assert few.sizes["line"] == 2
    assert "raise max_lines" in few.attrs["notices"][0]
    flags = survey.results["flags"].copy()
    flags[:22] |= np.uint16(specinfer.Flag.poor_fit)
    flagged = survey._replace(results=survey.results.assign(flags=flags))
    assert flagged.catalog(stars, exclude=["poor_fit"]).attrs["n_stars"] == 2


def test_the_wrong_spectra_are_refused():
    results, spectra, emulator, _ = s.menagerie()
    for others in (spectra.isel(star=slice(5)), spectra.isel(star=slice(None, None, -1))):
        with pytest.raises(SpecinferError, match="same"):
            specinfer.catalog(results, others, emulator)


TWO_FRAMES = [PlantedLine(15230.0, -0.08), PlantedLine(15270.0, 0.08, frame="observer")]
SHORT = [(15200.0, 15300.0)]


def test_frames_are_undetermined_without_a_spread_of_velocities():
    mock = specinfer.mock_survey(8, ranges=SHORT, lines=TWO_FRAMES, rv=100, rv_sigma=1)
    catalog = s.fitted(*mock).catalog().sortby("wavelength")
    assert catalog.frame.values.tolist() == ["undetermined"] * 2
    np.testing.assert_allclose(catalog.wavelength, [15230, s.shifted(15270, -100)], atol=0.08)


@pytest.mark.parametrize("recorded", [True, False])
def test_spectra_that_were_shifted_to_rest(recorded):
    spectra, truth = specinfer.mock_survey(12, ranges=SHORT, lines=TWO_FRAMES, rv=-150)
    spectra["wavelength"] = s.shifted(spectra.wavelength, -truth.rv).transpose("star", "pixel")
    spectra["frame_shift"] = (-truth.rv * (1 if recorded else np.nan)).expand_dims("visit", 1)
    catalog = s.fitted(spectra, truth).catalog().sortby("wavelength")
    if recorded:
        assert catalog.frame.values.tolist() == ["rest", "observer"]
        np.testing.assert_allclose(catalog.wavelength, [15230, 15270], atol=0.05)
    else:
        assert set(catalog.frame.values) == {"undetermined"}
        assert catalog.wavelength[0] == pytest.approx(15230, abs=0.05)


def test_overlapping_orders_and_masks_in_air():
    ranges = [(15200.0, 15290.0), (15250.0, 15330.0)]
    lines = [PlantedLine(15270.0, -0.08), PlantedLine(15310.0, -0.08)]
    spectra, truth = specinfer.mock_survey(8, ranges=ranges, lines=lines, snr=100, medium="air")
    spectra.flux.values[0, np.abs(spectra.wavelength - s.shifted(15310, truth.rv[0])) < 2] = np.nan
    emulator = specinfer.train(specinfer.toy_grid((15170.0, 15360.0), medium="air"))
    catalog = s.fitted(spectra, truth, emulator).catalog().sortby("wavelength")
    assert catalog.attrs["medium"] == "air"
    np.testing.assert_allclose(catalog.wavelength, [15270, 15310], atol=0.05)
    np.testing.assert_allclose(catalog.amplitude, -0.08, atol=0.008)
    assert catalog.n_stars.values.tolist() == [8, 7]
    twice, once = catalog.star_amplitude_err.median("star") * catalog.stack_model[:, 0].sel(
        offset=0
    )
    assert twice / once == pytest.approx(np.sqrt(0.5), rel=0.2)


def test_species_come_from_the_list_of_the_lines_frame_in_any_medium(tmp_path):
    air = 15215.0 / 1.0002733
    (tmp_path / "atoms.csv").write_text(
        f"wavelength_air,species,loggf\n{air},Ti I,-3\n{air + 0.05},Fe I,1\n"
        f"15215.0,wrong medium,5\n{15530 / 1.0002733},wrong frame,5\n"
    )
    (tmp_path / "OH.txt").write_text("15215.0\n15530.0\n")
    keys = {"line_list": tmp_path / "atoms.csv", "sky_line_list": tmp_path / "OH.txt"}
    with pytest.raises(SpecinferError, match="air or vacuum"):
        s.menagerie().catalog(**keys)
    catalog = s.menagerie().catalog(slice(12, 27), sky_line_list_medium="vacuum", **keys)
    assert only(catalog, s.PLAIN).species == "Fe I; Ti I"
    assert only(catalog, s.SKY).species == "OH"
    assert only(catalog, s.TREND).species == ""


def test_comparing_finds_the_common_lines(catalog):
    other = catalog.isel(line=[0, 1, 2, 3]).drop_dims("star").copy(deep=True)
    other["wavelength"] = other.wavelength / 1.0002733 + xr.DataArray([0, 0, 0.1, 3], dims="line")
    other.amplitude[1] *= -1
    comparison = specinfer.compare(catalog, other.assign_attrs(medium="air"))
    found = dict(zip(map(tuple, comparison.row.values), comparison.found_in.values, strict=True))
    assert found == {(0, 0): "both", (1, 1): "opposite", (2, 2): "both", (-1, 3): "second"} | {
        (row, -1): "first" for row in range(3, catalog.sizes["line"])
    }
    assert comparison.wavelength[0] == pytest.approx(catalog.wavelength.values[0], abs=0.01)
    empty = s.menagerie().catalog(slice(1))
    assert specinfer.compare(empty, empty).sizes["line"] == 0
    assert "share 1 of" in specinfer.compare(empty, catalog).attrs["notices"][0]

"""The Kalman models, against answers that are known by another route."""

import json
from datetime import UTC, datetime
from itertools import islice

import numpy as np
import polars as pl
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import chi2, kstest, multivariate_normal

from livetrack.errors import InputError
from livetrack.kalman import search
from livetrack.kalman.analysis import fit_kalman
from livetrack.kalman.model import build_model
from livetrack.kalman.pop_off import replicate, simulate
from livetrack.kalman.reading import read_light_tracks
from livetrack.kalman.tracks import LightTrack
from livetrack.times import DAY
from tests import light
from tests.helpers import assert_within_monte_carlo_error

TRUTH = light.STEADY | light.ERRORS


def simulated(seed=0, **options):
    return light.simulate(np.random.default_rng(seed), **options)


def assert_recovers(fit, truth, standard_errors=3.5):
    assert fit.converged
    for name, value in truth.items():
        assert fit.parameters[name] == pytest.approx(value, abs=standard_errors * fit.standard_errors[name]), name


@pytest.fixture(scope="module")
def bigeye(shared):
    folder = shared / "data" / "archival" / "bigeye-241"
    return read_light_tracks(folder / "track.csv"), folder


def published(folder, row):
    values = (
        pl.read_csv(folder / "published_estimates.csv").rename({"sigma_x": "sx", "sigma_y0": "sy"}).row(row, named=True)
    )
    return {name: value for name, value in values.items() if name in TRUTH and value is not None}


@pytest.mark.parametrize(
    ("row", "options"),
    [
        (0, {"model": "2003-uniform"}),
        (1, {"model": "2003-cosine", "start": {"b0": 9.9}}),
        (2, {"model": "2003-cosine", "start": {"b0": 9.9}, "hold": {"bx": 0, "by": 0}}),
        (3, {"model": "2003-daily"}),
    ],
)
def test_table_2_of_2003_is_reproduced_to_its_digits(bigeye, row, options):
    fit, printed = fit_kalman(bigeye[0], free_last=True, **options), published(bigeye[1], row)
    assert {name: round(fit.parameters[name], 2) for name in printed} == printed
    assert fit.converged


def test_the_default_model_is_kftracks(bigeye):
    tracks, folder = bigeye
    fit, reference = fit_kalman(tracks, free_last=True), pl.read_csv(folder / "kftrack_reference_track.csv")
    assert round(fit.nll, 3) == 322.056
    assert fit.parameters == pytest.approx(published(folder, 5), rel=1e-4)
    assert fit.standard_errors == pytest.approx(published(folder, 6), rel=1e-3)
    ours = fit.track["lon", "lat", "filtered_lon", "filtered_lat", "var_lon", "cov", "var_lat"]
    theirs = reference["smooth_lon", "smooth_lat", "filt_lon", "filt_lat", "var_lon", "cov", "var_lat"]
    assert np.abs(ours.to_numpy() - theirs.to_numpy()).max() < 0.001


def test_a_search_of_the_cosine_model_beats_the_papers_local_optimum(bigeye):
    assert fit_kalman(bigeye[0], model="2003-cosine", free_last=True).nll == pytest.approx(345.932, abs=0.001)


def test_the_robust_model_follows_a_buoy_with_every_row_left_in(shared):
    path = shared / "data" / "archival" / "drifter-hawaii-gps" / "positions.csv"
    fit, table = fit_kalman(read_light_tracks(path), robust=True), pl.read_csv(path)
    km, inside = light.score(fit.track, table["gps_lon", "gps_lat"].to_numpy())
    assert np.median(km) <= 185
    assert inside.mean() >= 0.85
    far_off = ((table["tag_lon"] - table["gps_lon"]).abs() > 10).fill_null(False)
    assert fit.track["wild"].is_in(["lon", "both"]).fill_null(False).to_list() == far_off.to_list()


def textbook(case, p, last_known):
    """Equations 5 to 27 of the supplement, in matrices: the nll, and the smoothed means and covariances in degrees."""
    origin = (case.observed[:, 0].min() + case.observed[:, 0].max()) / 2

    def z(a):
        return np.array([origin + a[0] / 60 / np.cos(np.radians(a[1] / 60)), a[1] / 60])

    def jacobian(a):
        return np.array([z(a + step) - z(a - step) for step in 0.01 * np.eye(2)]).T / 0.02

    lon, lat = case.observed[0]
    a, P = np.array([60 * (lon - origin) * np.cos(np.radians(lat)), 60 * lat]), np.zeros((2, 2))
    nll, steps = 0, []
    for time, dt, y in zip(case.time[1:], np.diff(case.time) / DAY, case.observed[1:], strict=True):
        ahead, P_ahead = a + np.array([p["u"], p["v"]]) * dt, P + 2 * p["D"] * dt * np.eye(2)
        steps.append((a, P, ahead, P_ahead))
        J = light.winter_phase(time)
        seasonal = np.cos(2 * np.pi * (J + (-1) ** (1 + J // 182.625) * p["b0"]) / 365.25) ** 2 + p["a0"]
        in_error = not (last_known and time == case.time[-1])
        Z, w = jacobian(ahead), y - z(ahead) - in_error * np.array([p["bx"], p["by"]])
        F = Z @ P_ahead @ Z.T + in_error * np.diag([p["sx"] ** 2, p["sy"] ** 2 / seasonal])
        nll -= multivariate_normal.logpdf(w, cov=F)
        K = P_ahead @ Z.T @ np.linalg.inv(F)
        a, P = ahead + K @ w, P_ahead - K @ Z @ P_ahead
    smoothed = [(a, P)]
    for filtered, P_filtered, ahead, P_ahead in reversed(steps):
        G = P_filtered @ np.linalg.inv(P_ahead)
        a, P = filtered + G @ (a - ahead), P_filtered + G @ (P - P_ahead) @ G.T
        smoothed.insert(0, (a, P))
    return (
        nll,
        [z(a) for a, _ in smoothed],
        [(jacobian(a) @ P @ jacobian(a).T)[[0, 0, 1], [0, 1, 1]] for a, P in smoothed],
    )


@pytest.mark.parametrize("last_known", [True, False])
def test_filter_and_smoother_equal_the_matrix_equations(last_known):
    case = simulated(fixes=170, release=(-40, 40), irregular=True)
    fit = fit_kalman(case.track(), hold=TRUTH, free_last=not last_known)
    nll, means, covariances = textbook(case, TRUTH, last_known)
    means[-1] = case.observed[-1] if last_known else means[-1]  # the equations miss it by the error of linearising
    assert fit.nll == pytest.approx(nll, abs=1e-5)
    assert fit.track["lon", "lat"].to_numpy() == pytest.approx(np.array(means), abs=1e-6)
    assert fit.track["var_lon", "cov", "var_lat"].to_numpy() == pytest.approx(np.array(covariances), abs=1e-6)


def test_persistent_errors_known_fixes_and_gaps_equal_a_joint_gaussian():
    """With no longitudes the model is linear, so the latitudes can be solved at once."""
    case, p = simulated(fixes=40, irregular=True), {"v": -2, "D": 300, "by": -0.5, "sy": 0.8, "sp": 1.5, "tp": 12}
    lat, sd_m = case.observed[:, 1].copy(), np.full(40, np.nan)
    lat[7], lat[20], sd_m[20] = np.nan, case.truth[20, 1], 11_112
    track = LightTrack("F", case.time, [0] + [None] * 39, lat, sd_m=sd_m, free_last=True)
    held = p | {"u": 0, "bx": 0, "sx": 1, "wild_lon": 0.001, "wild_lat": 0.001}
    fit = fit_kalman(track, model="2003-uniform", robust=True, hold=held)

    days, is_light, seen = (case.time - case.time[0]) / DAY, np.isnan(sd_m), np.isfinite(lat) & (np.arange(40) > 0)
    mean, walk = lat[0] + p["v"] * days / 60, 2 * p["D"] * np.minimum.outer(days, days) / 3600
    lingering = p["sp"] ** 2 * np.exp(-np.abs(np.subtract.outer(days, days)) / p["tp"]) * np.outer(is_light, is_light)
    precision = np.linalg.inv((walk + lingering + np.diag(np.where(is_light, p["sy"], 0.1) ** 2))[np.ix_(seen, seen)])
    pull = precision @ (lat - mean - p["by"] * is_light)[seen]
    variance = np.diag(walk - walk[:, seen] @ precision @ walk[seen])
    assert fit.track["lat"].to_numpy() == pytest.approx(mean + walk[:, seen] @ pull, abs=1e-7)
    assert fit.track["var_lat"].to_numpy() == pytest.approx(variance, abs=1e-7)
    assert fit.track["miss_lat"].to_numpy()[seen] == pytest.approx(pull / np.diag(precision), abs=1e-6)


def test_total_covariance_is_exact_where_the_unknowns_are_linear():
    """It is then what a flat prior on them gives: here, a vast variance of the bias."""
    case = simulated(fixes=30)
    track = LightTrack("F", case.time, [0] + [None] * 29, case.observed[:, 1], free_last=True)
    fit = fit_kalman(track, model="2003-uniform", hold={"u": 0, "v": 0, "D": 300, "bx": 0, "sx": 1, "sy": 0.8})
    walk = 600 * np.minimum.outer(np.arange(1, 30), np.arange(1, 30)) / 3600
    variance = np.diag(walk - walk @ np.linalg.solve(walk + 0.8**2 * np.eye(29) + 1e6, walk))
    assert fit.track["total_var_lat"].to_numpy()[1:] == pytest.approx(variance, rel=1e-4)


@settings(max_examples=12)
@given(east=st.integers(-180, 180) | st.sampled_from([-33, 147]), west=st.sampled_from([-180, 0]))
def test_a_track_gives_the_same_fit_at_any_longitude_in_either_convention(east, west):
    case = simulated(fixes=50)
    lon = (case.observed[:, 0] + east - west) % 360 + west
    here, moved = fit_kalman(case.track()), fit_kalman(LightTrack("F", case.time, lon, case.observed[:, 1]))
    assert moved.nll == pytest.approx(here.nll, abs=1e-5)
    assert (moved.track["lon"] - here.track["lon"] - east + 180).to_numpy() % 360 == pytest.approx(180, abs=1e-3)
    assert moved.track["observed_lon"].to_numpy() == pytest.approx(lon)


def test_holds_starts_and_bounds_are_obeyed_and_reported():
    fit = fit_kalman(simulated().track(), hold={"bx": 0.25}, start={"u": -20}, bounds={"D": (10, 50)})
    assert (fit.parameters["bx"], fit.parameters["D"]) == (0.25, 50)
    assert fit.standard_errors["bx"] is fit.standard_errors["D"] is None
    assert (fit.summary["held"], fit.summary["on_bound"], fit.converged) == (["bx"], ["D"], True)
    assert any("D sits on its upper bound" in warning for warning in fit.warnings)


def test_a_search_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(search, "ROUGH", 50)
    monkeypatch.setattr(search, "FINE", 50)
    monkeypatch.setattr(search, "_NEWTON_ROUNDS", 0)
    fit = fit_kalman(simulated().track())
    assert not fit.converged
    assert "NOT converged" in fit.warnings[0]


def test_parameters_that_the_fixes_cannot_tell_are_named():
    case = simulated()
    fit = fit_kalman(LightTrack("F", case.time, case.observed[:, 0], [10] + [None] * 98 + [8]), model="2003-uniform")
    assert fit.summary["undetermined"] == ["by", "sy"]
    assert_recovers(fit, {"D": 300, "sx": 0.3})


def test_a_tag_that_never_moves_ends_on_bounds_and_not_in_an_error():
    fit = fit_kalman(LightTrack("F", light.NEW_YEAR + DAY * np.arange(30), [5] * 30, [60] * 30))
    assert {"D", "sx", "sy"} <= set(fit.summary["on_bound"])
    assert fit.track["lon", "lat"].to_numpy() == pytest.approx(np.tile([5, 60], (30, 1)), abs=1e-4)
    json.dumps(fit.summary, allow_nan=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "2003-cosin"}, "did you mean '2003-cosine'"),
        ({"hold": {"d": 1}}, "did you mean 'D'"),
        ({"model": "2003-uniform", "start": {"b0": 1}}, "no parameter 'b0'"),
        ({"start": {"u": 70}}, "bounds are -50 and 50"),
        ({"hold": {"D": -1}}, "cannot be held"),
        ({"hold": {"u": float("nan")}}, "cannot be held"),
        ({"hold": {"u": 0}, "start": {"u": 1}}, "both started and held"),
        ({"bounds": {"D": (5, 1)}}, "must rise"),
        ({"model": "2003-daily", "robust": True}, "a parameter for every fix"),
        ({"mcmc": 10**9}, "MCMC takes"),
        ({"mcmc": 1000, "hold": TRUTH}, "nothing for MCMC"),
        ({"pop_off": True}, "at least 12 fixes"),
        ({"robust": True}, "too few to estimate 13"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_kalman(simulated(fixes=7).track(), **options)


def test_times_may_be_datetimes_or_seconds_in_any_order():
    times = [datetime(2024, 1, day, tzinfo=UTC) for day in (2, 1)]
    days = np.array(["2024-01-02", "2024-01-01"], "datetime64[D]")
    for time in (times, [one.timestamp() for one in times], days.astype("datetime64[ns]"), list(days)):
        track = LightTrack("F", time, [1, 2], [3, 4])
        assert (track.time[0], track.lon[0]) == (light.NEW_YEAR, 2)
    with pytest.raises(InputError, match="fix 2: lat 95 is not between"):
        LightTrack("F", times, [1, 2], [3, 95])


def test_a_masked_coordinate_is_missing():
    lat = np.ma.masked_equal([3.0, 0.0, 4.0], 0)
    assert LightTrack("F", DAY * np.arange(3), [1, 2, 3], lat).lat == pytest.approx([3, np.nan, 4], nan_ok=True)


def test_a_path_is_not_taken_for_tracks():
    with pytest.raises(InputError, match="read_light_tracks"):
        fit_kalman("tuna.csv")


def test_tracks_and_fits_show_only_what_the_manual_promises():
    def public(one):
        return {name for name in dir(one) if not name.startswith("_")}

    track = simulated(fixes=20).track()
    assert public(track) == {"name", "time", "lon", "lat", "sd_m", "free_last"}
    figures = {"parameters", "standard_errors", "nll", "converged", "warnings", "summary"}
    assert public(fit_kalman(track, hold=TRUTH)) == figures | {"track", "draws", "write"}


def test_wild_fixes_are_listed_and_do_not_move_the_track():
    case = simulated(1, release=(178, 10))
    clean = fit_kalman(case.track(), robust=True)
    case.observed[[1, 30, 31, 32], 0] += [170, -40, 8, 8]
    case.observed[[12, 30], 1] += [25, -60]
    fit = fit_kalman(case.track(), robust=True)
    listed = dict(fit.track.with_row_index().drop_nulls("wild")["index", "wild"].rows())
    assert listed == {1: "lon", 12: "lat", 30: "both", 31: "lon", 32: "lon"}
    assert clean.track["wild"].is_null().all()
    assert np.median(light.score(fit.track, case.truth)[0]) < 1.3 * np.median(light.score(clean.track, case.truth)[0])
    assert any("try --robust" in warning for warning in fit_kalman(case.track()).warnings)


def test_a_wild_fix_after_a_gap_is_judged_by_the_later_ones():
    case = simulated(fixes=160)
    case.observed[120, 0] += 6
    case = light.Simulated(*(np.delete(column, np.s_[60:120], axis=0) for column in case))
    wild = fit_kalman(case.track(), robust=True).track["wild"]
    assert wild.is_not_null().arg_true().to_list() == [60]


def test_tracks_add_their_likelihoods_and_recover_what_they_share():
    tracks = light.shoal(np.random.default_rng(1), light.steady)
    assert_recovers(fit_kalman(tracks), TRUTH)
    # Alone, a track released after June counts its seasons from then, which turns b0 round.
    alone = [fit_kalman(one, hold=TRUTH | {"b0": -8 if n < 3 else 8}).nll for n, one in enumerate(tracks)]
    assert fit_kalman(tracks, hold=TRUTH).nll == pytest.approx(sum(alone))


def test_regions_recover_their_own_movement_across_the_date_line(tmp_path):
    path = light.write_boxes(tmp_path / "regions.geojson", west=light.WEST, arctic=(0, 70, 10, 80))
    fit = fit_kalman(light.shoal(np.random.default_rng(2), light.regional), regions=path)
    assert_recovers(fit, light.REGIONAL)
    assert fit.parameters["D.arctic"] is None
    assert fit.summary["undetermined"] == ["u.arctic", "v.arctic", "D.arctic"]


def test_a_step_takes_the_region_that_shapely_finds_at_its_start(tmp_path):
    ring = shapely.Point(183, 9).buffer(3).difference(shapely.Point(183, 9).buffer(1))
    halves = shapely.MultiPolygon([shapely.box(177, 0, 180, 20), shapely.box(-180, 0, -175, 20)])
    path = tmp_path / "regions.geojson"
    path.write_text(json.dumps({"features": [{"geometry": one.__geo_interface__} for one in (ring, halves)]}))
    fit = fit_kalman(simulated(fixes=200, release=(176, 12)).track(), regions=path, hold=TRUTH)
    lon, lat = fit.track["filtered_lon", "filtered_lat"].to_numpy()[:-1].T
    inside = [shapely.contains_xy(ring, lon % 360, lat), shapely.contains_xy(halves, lon, lat)]
    expected = np.select(inside, ["1", "2"], "elsewhere").tolist()
    assert fit.track["segment"][1:].to_list() == expected
    assert len(set(expected)) == 3


def test_a_region_that_could_go_either_way_round_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"feature 1.*like 170 and 190"):
        fit_kalman(simulated().track(), regions=light.write_boxes(tmp_path / "r.json", a=(170, 0, -170, 20)))


def test_movement_across_the_pop_off_is_the_integral_of_equation_20():
    case = simulated(fixes=20, irregular=True)
    model = build_model([case.track()], "2006", [], free_last=False, robust=False, pop_off=True)
    chosen = {"tau": 10.2, "u.before": 3, "u.after": -20}
    u = model.trace(np.array([chosen.get(one.name, one.start) for one in model.parameters], float)).movement[1:, 0]
    days = model.fixes.days

    def speed(day):
        return 3 - 23 * (np.arctan(100 * (day - 10.2)) / np.pi + 0.5)

    assert u == pytest.approx([quad(speed, *days[i : i + 2])[0] / (days[i + 1] - days[i]) for i in range(19)])


def test_a_pop_off_is_dated_and_significant():
    fit = fit_kalman(simulated(movement=light.popping(62)).track(), pop_off=True, bootstrap=9)
    test = fit.summary["pop_off"]
    assert fit.parameters["tau"] == pytest.approx(62, abs=4)
    assert_recovers(fit, {"u.after": -15, "v.after": 8, "D.before": 500})
    assert test["p_bootstrap"] == 0.1
    assert test["p_chi_squared"] == pytest.approx(chi2.sf(2 * (test["nll_attached"] - fit.nll), 4), rel=1e-3)
    assert fit.nll <= min(one["nll"] for one in test["scan"])
    assert fit.track["segment"][[1, -1]].to_list() == ["before", "after"]


@pytest.mark.parametrize("robust", [False, True])
def test_bootstrap_tracks_follow_the_model(robust):
    """Their standardised innovations are then normal."""
    model = build_model([simulated(irregular=True).track()], "2006", [], free_last=False, robust=robust, pop_off=False)
    chosen, rng = TRUTH | {"wild_lon": 0, "wild_lat": 0}, np.random.default_rng(0)
    values = np.array([chosen.get(one.name, one.start) for one in model.parameters], float)
    traces = [simulate(model, values, rng).trace(values) for _ in range(200)]
    scores = np.array([one.innovation[1:] / np.sqrt(one.variance[1:]) for one in traces])
    assert_within_monte_carlo_error(scores[:, [0, 50, -1]], 0)
    assert_within_monte_carlo_error((scores**2).mean(axis=1), 1)


def test_with_tau_held_the_bootstrap_agrees_with_chi_squared():
    """Only the search for tau breaks that law. Held, the model has three parameters more."""
    model = build_model([simulated(fixes=150).track()], "2006", [], free_last=False, robust=False, pop_off=True)
    model = model.customised({}, light.ERRORS | {"tau": 75}, {})
    values = np.array([TRUTH.get(one.kind, one.start) for one in model.parameters], float)
    statistics = list(islice(replicate(model, values, np.random.default_rng(0)), 120))
    assert kstest(statistics, chi2(3).cdf).pvalue > 0.01


def test_mcmc_equals_quadrature_where_the_posterior_reaches_a_bound():
    track, unknown = simulated(fixes=25).track(), ("D", "sx")
    held = {name: value for name, value in TRUTH.items() if name not in unknown}
    fit = fit_kalman(track, hold=held, mcmc=60_000)
    model = build_model([track], "2006", [], free_last=False, robust=False, pop_off=False).customised({}, held, {})
    grid = np.reshape(np.meshgrid(np.arange(10, 3000, 20), np.arange(0.005, 1.2, 0.01)), (2, -1)).T
    points, names = np.tile(model.starts, (len(grid), 1)), [one.name for one in model.parameters]
    points[:, [names.index(name) for name in unknown]] = grid
    weights = np.exp(fit.nll - model.nll(points))
    draws = fit.draws[unknown].to_numpy().reshape(40, -1, 2)
    for power in (1, 2):
        assert_within_monte_carlo_error((draws**power).mean(axis=1), np.average(grid**power, 0, weights))
    assert fit.summary["mcmc"]["converged"]


def test_short_chains_say_that_they_have_not_converged_and_follow_the_seed():
    first, again, other = (fit_kalman(simulated().track(), mcmc=1000, seed=seed) for seed in (1, 1, 2))
    assert "chains have NOT converged" in first.warnings[-1]
    assert first.draws.equals(again.draws)
    assert not first.draws.equals(other.draws)

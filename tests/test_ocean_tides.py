"""Tides, and Liu's likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from livetrack.errors import InputError
from livetrack.formats.archives import in_water, read_archive
from livetrack.formats.dates import Calendar
from livetrack.ocean import matching
from livetrack.ocean.activity import LONG_WINDOW_S, Activity, Day, best_tidal_fit
from livetrack.ocean.bathymetry import open_bathymetry
from livetrack.ocean.tides import equilibrium, open_tides
from livetrack.times import DAY, HOUR
from tests.ocean_files import raw, square_mesh, write


@pytest.fixture(scope="module")
def north_sea(shared):
    """The tides, the bathymetry, and the best 13 h of each of the cod's quiet days."""
    folder = shared / "data" / "archival" / "cod-north-sea"
    rows = in_water(read_archive((folder / "raw" / "1459PRES.csv").read_bytes(), "cod", Calendar("UTC")).rows)
    time, depth = rows.select("time", "depth_m").to_numpy().T
    fits = [
        best_tidal_fit(time, depth, day, day + DAY, LONG_WINDOW_S)
        for day in np.arange(time[0] // DAY * DAY, time[-1], DAY)
    ]
    path = folder / "depth_and_tides.nc"
    return open_tides(path), open_bathymetry(path), [fit for fit in fits if fit]


def test_speeds_are_those_in_the_file(shared, north_sea):
    (speeds,) = raw(shared / "data" / "archival" / "cod-north-sea" / "depth_and_tides.nc", "frequency")
    now, later = equilibrium(north_sea[0].constituents, [1e9, 1e9 + HOUR])
    assert np.degrees(np.angle(later / now)) == pytest.approx(speeds, abs=1e-3)


def test_the_arguments_follow_the_sun_and_moon():
    """At an eclipse of the Sun at an equinox, both bodies stand over one place on the equator."""
    m2, s2, k2, k1, o1, p1 = equilibrium(
        ["M2", "S2", "K2", "K1", "O1", "P1"], np.datetime64("2015-03-20T09:46", "s").astype(float)
    )
    assert np.degrees(np.angle(s2)) == pytest.approx(-67, abs=0.01)  # 2 h 14 min before noon at Greenwich
    for together in (m2 / s2, k2 / s2, -k1 / o1, -k1 / p1):  # springs, and no daily tide
        assert abs(np.degrees(np.angle(together))) < 15  # the mean Moon is up to 7 degrees from the true one


def test_the_cod_shows_that_the_phases_are_greenwich_lags(north_sea):
    """For its last fortnight it lay at 35 m, so one place should fit every day, through springs and neaps."""
    tides, _, fits = north_sea

    def misfit(constants):
        daily = [matching.tidal_misfit(replace(tides, constants_m=constants), fit) for fit in fits]
        return np.sqrt(np.mean(np.square(daily), axis=0))[tides.wet].min()

    def counted_from(epoch):
        start = equilibrium(tides.constituents, np.datetime64(epoch, "s").astype(float))
        return tides.constants_m / start[:, None]

    others = [tides.constants_m.conj(), *map(counted_from, ("1970-01-01", "1999-01-01"))]
    assert len(fits) == 15 and misfit(tides.constants_m) < 0.8 * min(map(misfit, others))
    # The cod cannot rule out an epoch at a new moon, such as 1900. But only as lags behind the tidal force do
    # constituents of nearly the same speed have nearly the same phase.
    s2, k2 = (tides.constants_m[tides.constituents.index(name), tides.wet] for name in ("S2", "K2"))
    assert np.median(np.abs(np.angle(k2 / s2, deg=True))) < 10


def test_tidal_exclusion_keeps_the_cod_off_suffolk(north_sea):
    tides, sea, fits = north_sea
    amplitudes = [fit.amplitude_m for fit in fits]
    kept = np.array([matching.tidal_exclusion(tides, fit, (min(amplitudes), max(amplitudes))) for fit in fits])
    always = kept.all(axis=0) & sea.wet
    assert (kept[:, sea.wet].mean(axis=1) < 0.6).all() and 0 < always.sum() < sea.wet.sum() / 4
    assert (np.abs(sea.depth_m[always] - 35) < 3).any()
    assert (np.hypot((sea.mesh.lon[always] - 2.1) * 0.61, sea.mesh.lat[always] - 52.47) < 1).all()


def tide_file(path, **changes):
    """A wave that runs along a strip of triangles, growing as it goes."""
    lon, lat = np.repeat(np.arange(12.0), 2), np.tile([0.0, 1], 12)
    variables = {
        "lon": ("node", lon),
        "lat": ("node", lat),
        "nv": ("nele three", np.arange(22)[:, None] + [1, 2, 3]),
        "constituent": ("constituent", ["m2", "S2", "XY9"]),
        "amplitude": ("constituent node", np.outer([1, 0.1, 0], 50 + 10 * lon), {"units": "cm"}),
        "phase": ("constituent node", np.outer([1, 1, 1], (30 * lon + 200) % 360)),
    }
    return write(path, **variables | changes)


def elevation(tides, times):
    """Metres above the mean level, [time, node]."""
    return (equilibrium(tides.constituents, times) @ tides.constants_m).real


def test_the_tide_at_a_node_picks_out_that_node(tmp_path):
    tides = open_tides(tide_file(tmp_path / "a.nc"))
    assert tides.constituents == ("M2", "S2") and "XY9" in tides.warnings[0]
    time = 1.7e9 + np.arange(0, 2 * DAY, 600)
    heights = elevation(tides, time)
    fit = best_tidal_fit(time, 40 + heights[:, 10], time[0], time[0] + DAY, LONG_WINDOW_S)
    window = heights[np.isin(time, fit.time)]
    direct = (window - window[:, [10]]).std(axis=0)
    assert matching.tidal_misfit(tides, fit) == pytest.approx(direct, abs=5e-3)  # two waves are not quite one sine
    assert np.array_equal(matching.tidal_exclusion(tides, fit, (0, 9)), direct <= 0.3 * direct.max())
    assert set(tides.mesh.lon[matching.tidal_exclusion(tides, fit, (0.95, 1), share=1)]) == {4, 5, 6}
    assert matching.tidal_exclusion(tides, fit, (8, 9)).all()
    between = tides.on(replace(square_mesh(2), lon=np.array([5.0, 5.5, 5, 5.5])))  # where the phase passes 360
    assert elevation(between, time)[:, 1] == pytest.approx(heights[:, [10, 12]].mean(axis=1), abs=1e-5)
    with pytest.raises(InputError, match="amplitude has no units"):
        open_tides(tide_file(tmp_path / "b.nc", amplitude=("constituent node", np.ones((3, 24)))))


def test_the_spread_is_that_of_the_wet_neighbours():
    mesh, rng = square_mesh(5), np.random.default_rng(0)
    values, wet = rng.normal(3000, 5, 25).astype(np.float32), rng.random(25) < 0.7
    for node, spread in enumerate(matching.neighbour_spread(mesh, values, wet)):
        around = [
            one for one in np.unique(mesh.triangles[(mesh.triangles == node).any(axis=1)]) if one != node and wet[one]
        ]
        assert spread == pytest.approx(values[around].astype(float).std(ddof=1) if len(around) > 1 else 0)


def test_the_likelihoods_are_integrals_of_the_normal_density():
    sea, sd = np.array([3.0, 48, 60, 120]), np.array([5.0, 2, 9, 4])

    def integrals(low, high):
        return np.array([quad(norm(*one).pdf, low, high, epsabs=0)[0] for one in zip(sea, sd, strict=True)])

    assert matching.on_bottom_likelihood(50, sea, sd) == pytest.approx(integrals(48, 52), rel=1e-6, abs=0)
    assert matching.temperature_likelihood(50, sea, sd) == pytest.approx(integrals(49.9, 50.1), rel=1e-6, abs=0)
    assert matching.deep_enough_likelihood(50, sea, sd) == pytest.approx(integrals(50, 200) / integrals(0, 200))


def test_the_daily_likelihood_peaks_where_depth_and_temperature_meet():
    mesh = square_mesh(9)
    sea, sd, warmth = 10 * mesh.lon, np.full(81, 3.0), 2 * mesh.lat
    day = Day(Activity.MODERATE, True, 0, 30, 10, None)
    found = matching.daily_likelihood(day, mesh, sea, sd, warmth)
    assert (mesh.lon[found.argmax()], mesh.lat[found.argmax()], found.max()) == (3, 5, 1)
    swimming = matching.daily_likelihood(
        replace(day, on_bottom=False, temperature_c=np.nan), mesh, sea, sd, warmth, mesh.lat > 2
    )
    assert np.array_equal(swimming > 0.9, (sea > 30) & (mesh.lat > 2))

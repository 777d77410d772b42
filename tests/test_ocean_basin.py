"""The simulated basin, read back as a user's files would be, against its stated truth."""

import tomllib

import numpy as np
import polars as pl
import pytest
from pyproj import Geod
from scipy.stats import kstest

from livetrack.errors import InputError
from livetrack.formats.archives import in_water, read_archive
from livetrack.formats.dates import Calendar
from livetrack.ocean.bathymetry import open_bathymetry
from livetrack.ocean.bottom import read_step
from livetrack.ocean.coverage import check_times
from livetrack.ocean.fields import open_field
from livetrack.ocean.outline import water_of
from livetrack.times import DAY, HOUR
from livetrack_simulators import basin, commands
from livetrack_simulators.basin_array import RANGE_M


def distance(lon, lat, other_lon, other_lat):
    return Geod(ellps="WGS84").inv(*map(np.array, (lon, lat, other_lon, other_lat)))[2]


def table(path):
    rows = pl.read_csv(path, try_parse_dates=True)
    return rows.with_columns(pl.col(pl.Datetime).dt.epoch("s").cast(pl.Float64))


def tracks(folder):
    return {name: rows for (name,), rows in table(folder / "truth" / "positions.csv").group_by("fish")}


def daily_errors(folder, days):
    """[tag, day]: the salinity reading, the field at the true place, and the chart's error where a bottom is found."""
    sea, field = open_bathymetry(folder / "bathymetry.nc"), open_field(folder / "salinity.nc", "salinity")
    check_times(field, basin.START, basin.START + days * DAY, "the fish")
    found = []
    for name, track in sorted(tracks(folder).items()):
        rows = in_water(read_archive((folder / "archives" / f"{name}.csv").read_bytes(), name, Calendar()).rows)
        record, (time, lon, lat) = rows.select("time", "depth_m", "salinity_psu").to_numpy().T, track[24::24, 1:4]
        steps = [read_step(*record, end - DAY, end, min_band_m=1) for end in time]
        weights, floors = field.mesh.weights(lon, lat).toarray(), sea.mesh.interpolate(sea.depth_m, lon, lat)
        found.append(
            [
                (
                    step.value,
                    at @ field.at(step.time, step.depth_m),
                    step.deepest_m - floor if step.on_bottom else np.nan,
                )
                for step, at, floor in zip(steps, weights, floors, strict=True)
            ]
        )
    return np.moveaxis(found, -1, 0)


def test_disc_fish_have_the_stated_speed_bias_and_errors(tmp_path):
    basin.simulate(tmp_path, seed=1, fish=8, days=25, kind="disc", max_speed_m_s=0.02, salinity_bias_psu=(1, -2))
    truth = tomllib.loads((tmp_path / "truth" / "parameters.toml").read_text())
    midnights = [track[::24] for track in tracks(tmp_path).values()]
    steps = np.concatenate([distance(*one[:-1, 2:4], *one[1:, 2:4]) for one in midnights])
    assert kstest((steps / (truth["max_speed_m_s"] * DAY)) ** 2, "uniform").pvalue > 0.01
    reading, there, chart = daily_errors(tmp_path, 25)
    error, sd = there - (reading + 1 - 3 * (reading - 5) / 15), truth["salinity_noise_psu"]
    assert abs(error.mean()) < 4 * sd / np.sqrt(error.size)
    assert error.std() == pytest.approx(sd, rel=4 / np.sqrt(2 * error.size))
    chart = chart[np.isfinite(chart)]
    assert chart.std() == pytest.approx(truth["bathymetry_error_m"], rel=4 / np.sqrt(2 * len(chart)))


def test_cod_keep_to_the_water_and_their_errors_last(tmp_path):
    commands.simulate(tmp_path, commands.Scenario.basin, seed=2, count=3, days=30, moored=1)
    settings, sea = tomllib.loads((tmp_path / "study.toml").read_text()), open_bathymetry(tmp_path / "bathymetry.nc")
    assert settings["movement"] == {"preset": "andersen"} and "receivers" not in settings
    (water,) = water_of(sea.mesh, sea.depth_m).geoms
    assert len(water.interiors) == 1  # the island
    for fish in table(tmp_path / "fish.csv").iter_rows(named=True):
        _, time, lon, lat, _ = tracks(tmp_path)[fish["fish"]]
        fastest = distance(lon[:-1], lat[:-1], lon[1:], lat[1:]).max() / HOUR
        assert fastest == 0 if fish["group"] == "moored" else 0.05 < fastest < 0.2002
        assert (sea.mesh.interpolate(sea.depth_m, lon, lat) > 10).all()
        assert (time[0], lon[0], time[-1]) == (fish["released"], fish["lon"], fish["recaptured"])
        assert distance(lon[-1], lat[-1], fish["recapture_lon"], fish["recapture_lat"]) < 4 * fish["recapture_sd_m"]
    reading, there, chart = daily_errors(tmp_path, 30)
    error = there - (reading + 0.6 - 0.1 * (reading - 5))
    assert np.mean(error[:, 1:] * error[:, :-1]) > 0.5 * np.mean(error**2)
    assert 0.2 < np.isfinite(chart[:3]).mean() < 0.9 and np.isfinite(chart[3]).all()


def test_acoustic_tags_are_heard_near_receivers_and_change_nothing_else(tmp_path):
    for name, acoustic in (("both", True), ("archival", False)):
        basin.simulate(tmp_path / name, seed=3, fish=4, moored=1, days=4, acoustic=acoustic)
    folder = tmp_path / "both"
    for file in ("archives/C004.csv", "truth/positions.csv"):
        assert (folder / file).read_bytes() == (tmp_path / "archival" / file).read_bytes()
    assert table(folder / "fish.csv")["min_delay_s"].is_not_null().to_list() == [True] * 4 + [False]
    false = pl.read_csv(folder / "truth" / "false-detections.csv")
    heard = table(folder / "detections.csv.gz").join(table(folder / "receivers.csv"), on="receiver")
    heard = heard.join(table(folder / "fish.csv").select("tag", "fish"), on="tag")
    far = 0
    for (name,), own in heard.group_by("fish"):
        _, time, lon, lat, _ = tracks(folder)[name]
        there = (np.interp(own["time"], time, axis) for axis in (lon, lat))
        far += (distance(*there, own["lon"], own["lat"]) > 3.1 * RANGE_M).sum()
    assert len(heard) > 100 and far <= len(false)


def test_the_basins_options_are_not_ignored_elsewhere(tmp_path):
    with pytest.raises(InputError, match="need --scenario basin"):
        commands.simulate(tmp_path, acoustic=True)

"""Studies of archival tags: made-up seas laid out in metres, and the reference cod."""

import csv

import netCDF4
import numpy as np
import tomli_w

from livetrack.times import DAY
from tests.helpers import HOUR, PLANE, at, fish, iso, write_table

LON, LAT = np.linspace(8, 12, 121), np.linspace(59, 61, 121)


def write_chart(path, depth_of):
    """A bathymetry around the tests' fixed point, from a function of x and y in metres."""
    with netCDF4.Dataset(path, "w") as file:
        for name, values, units in (("lon", LON, "degrees_east"), ("lat", LAT, "degrees_north")):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].units = units
        depth = file.createVariable("depth", "f4", ("lat", "lon"))
        depth[:], depth.units, depth.positive = depth_of(*PLANE.to_metres(*np.meshgrid(LON, LAT))), "m", "down"


def lying_at(depths):
    """A record of a fish that lies on the bottom at each depth for the 24 hours around a midnight."""
    return [
        {"time": iso(day * DAY + half_hours * HOUR / 2), "depth_m": depth}
        for day, depth in enumerate(depths, 1)
        for half_hours in range(-24, 24)
    ]


def write_slope(folder, record, days, caught=None, **settings):
    """The sea is 100 m deep at the release, and a metre deeper for each kilometre east."""
    folder.mkdir()
    write_chart(folder / "chart.nc", lambda x, y: 100 + x / 1000)
    write_table(folder / "tag.csv", record)
    write_table(folder / "fish.csv", [fish(archive="tag.csv", **caught or {})])
    usual = {"id": "test", "end": at(days * DAY), "ocean": {"bathymetry": "chart.nc"}, "filter": {"particles": 4000}}
    (folder / "study.toml").write_text(tomli_w.dumps(usual | {"movement": {"preset": "andersen"}} | settings))
    return folder


def write_gulf_of_maine(folder, shared, particles):
    """Cod 7 and 8 with their authors' likelihoods, which hold the pull towards the recapture already."""
    folder.mkdir()
    data = shared / "data" / "archival"
    with (data / "cod-gulf-of-maine" / "deployments.csv").open() as file:
        rows = [
            {"fish": row["fish_id"], "tag": row["tag_id"], "released": row["first_sample"]}
            | {"lon": row["release_lon"], "lat": row["release_lat"], "recaptured": row["last_sample"]}
            | {key: row[key] for key in ("recapture_lon", "recapture_lat")}
            | {"recapture_sd_m": 1000 * float(row["recapture_uncertainty_km"])}
            | {"likelihood": data / "cod-gulf-of-maine" / f"likelihood_tag0{row['fish_id']}.nc"}
            for row in csv.DictReader(file)
            if row["fish_id"] in ("7", "8")
        ]
    write_table(folder / "fish.csv", rows)
    settings = {"movement": {"preset": "liu"}, "archival": {"recapture": "none"}, "filter": {"particles": particles}}
    settings["ocean"] = {"mesh": str(data / "gom3-mesh" / "gom3_mesh.nc")}
    (folder / "study.toml").write_text(tomli_w.dumps(settings))
    return folder


def write_north_sea(folder, shared, particles):
    folder.mkdir()
    data = shared / "data" / "archival" / "cod-north-sea"
    lon, lat, end_lon, end_lat, km = (data / "raw" / "1459relcatch.csv").read_text().splitlines()[1].split(",")
    row = {"fish": "cod", "tag": "1432", "released": "1999-03-30T00:00:00Z", "lon": lon, "lat": lat}
    row |= {"recaptured": "1999-05-11T00:00:00Z", "recapture_lon": end_lon, "recapture_lat": end_lat}
    write_table(
        folder / "fish.csv", [row | {"recapture_sd_m": 1000 * float(km), "archive": data / "raw" / "1459PRES.csv"}]
    )
    settings = {"timezone": "UTC", "movement": {"preset": "liu"}, "filter": {"particles": particles}}
    settings["ocean"] = dict.fromkeys(("bathymetry", "tides"), str(data / "depth_and_tides.nc"))
    (folder / "study.toml").write_text(tomli_w.dumps(settings))
    return folder

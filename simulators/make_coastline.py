"""Make the demo's water from the OpenStreetMap land polygons in roaring-landmask. It needs about 4 GB of memory.

pip install roaring-landmask && python simulators/make_coastline.py
"""

import csv
import json
from pathlib import Path

import shapely
from pyproj import Transformer
from roaring_landmask import LandmaskProvider, Shapes

DATA = Path(__file__).parent / "livetrack_simulators" / "data"
BOX = shapely.box(4.9, 61.72, 6.95, 62.0)
IN_THE_FJORD = shapely.Point(6.3, 61.852)
RIVER_WIDTH_M = 70


def fjord() -> shapely.Geometry:
    land = shapely.get_parts(shapely.from_wkb(Shapes.wkb(LandmaskProvider.Osm)))
    nearby = [
        shapely.make_valid(shapely.clip_by_rect(part, *BOX.buffer(0.1).bounds)) for part in land if part.intersects(BOX)
    ]
    sea = next(part for part in shapely.get_parts(BOX - shapely.union_all(nearby)) if part.contains(IN_THE_FJORD))
    islands = [ring for ring in sea.interiors if shapely.Polygon(ring).area > 2e-6]  # about a hectare
    return shapely.set_precision(shapely.Polygon(sea.exterior, islands).simplify(1e-4), 1e-5)


def river() -> shapely.Geometry:
    """The polygons have no rivers, so this one runs straight from receiver to receiver and into the fjord."""
    to_degrees = Transformer.from_crs(32632, 4326, always_xy=True)
    with (DATA / "receivers.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))[:9]
    points = [to_degrees.transform(float(row["easting"]), float(row["northing"])) for row in rows[:7] + rows[8:]]
    return shapely.set_precision(shapely.LineString(points), 1e-5)


if __name__ == "__main__":
    parts = ((fjord(), {"name": "Nordfjord"}), (river(), {"name": "Stryn (schematic)", "width_m": RIVER_WIDTH_M}))
    collection = {
        "type": "FeatureCollection",
        "attribution": "© OpenStreetMap contributors, under the Open Database License 1.0",
        "features": [
            {"type": "Feature", "properties": about, "geometry": shape.__geo_interface__} for shape, about in parts
        ],
    }
    (DATA / "water.geojson").write_text(json.dumps(collection, separators=(",", ":"), ensure_ascii=False), "utf-8")

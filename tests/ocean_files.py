"""Small NetCDF files for the tests of the ocean readers."""

import netCDF4
import numpy as np

from livetrack.ocean.mesh import Mesh, split_cells

DAYS = {"units": "days since 2020-01-01"}
NEW_YEAR = 1_577_836_800


def write(path, kind_of_file="NETCDF4", **variables):
    """Each variable is its dimensions in one string, its values as they are to be stored, and perhaps attributes."""
    with netCDF4.Dataset(path, "w", format=kind_of_file) as file:
        for name, (dimensions, values, *attributes) in variables.items():
            values, attributes = np.asarray(values), dict(*attributes)
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            kind = str if values.dtype.kind == "U" else values.dtype
            variable = file.createVariable(name, kind, dimensions.split(), fill_value=attributes.pop("fill", None))
            variable.set_auto_maskandscale(False)
            variable[...] = values
            variable.setncatts(attributes)
    return path


def axes(lon, lat):
    return {"lon": ("lon", np.asarray(lon, float)), "lat": ("lat", np.asarray(lat, float))}


def raw(path, *names):
    """As netCDF4 itself unpacks them."""
    with netCDF4.Dataset(path) as file:
        return [np.ma.filled(file[name][...].astype(float), np.nan) for name in names]


def square_mesh(size):
    lon, lat = np.meshgrid(np.arange(size, dtype=float), np.arange(size, dtype=float))
    return Mesh(lon.ravel(), lat.ravel(), split_cells(size, size))

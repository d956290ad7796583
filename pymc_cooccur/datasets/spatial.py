"""A survey with coordinates, and the layer from which to map it."""

import pandas as pd
import xarray as xr

from pymc_cooccur.datasets.downloads import DataHome, local_copy, r_file
from pymc_cooccur.io import read_r_data


def fetch_hubbard_brook_2015(*, data_home: DataHome = None) -> tuple[pd.DataFrame, xr.DataArray]:
    """One year of `fetch_hubbard_brook`, with the points' coordinates, in the published units.

    Parameters
    ----------
    data_home : path, optional
        A folder that holds the file or is to receive it. The default is the environment variable
        ``PYMC_COOCCUR_DATA``, or else the user's cache folder.

    Returns
    -------
    X : DataFrame
        ``east`` and ``north`` (m; NAD83, UTM zone 19N) and ``elevation`` (m).
    y : DataArray
        373 sites x 3 visits x 12 species (four-letter codes), with the visit covariates ``day``
        (of the year) and ``time`` (minutes since midnight).

    References
    ----------
    Rodenhouse and Sillett (2019). Valleywide Bird Survey, Hubbard Brook Experimental Forest.
    Environmental Data Initiative. As distributed with the R package spOccupancy.
    """
    X, y = read_r_data(local_copy("hbef2015.rda", data_home))
    east, north = r_file("hbef2015.rda", data_home)["hbef2015"]["coords"].values.T
    X = pd.DataFrame({"east": east, "north": north, "elevation": X["Elevation"]})
    return X, y.rename(tod="time")


def fetch_hubbard_brook_elevation(*, data_home: DataHome = None) -> xr.Dataset:
    """Elevation over Hubbard Brook forest, as a layer for `predict_map`.

    Parameters
    ----------
    data_home : path, optional
        A folder that holds the file or is to receive it. The default is the environment variable
        ``PYMC_COOCCUR_DATA``, or else the user's cache folder.

    Returns
    -------
    Dataset
        ``elevation`` (m) on 169 ``north`` x 386 ``east`` cells of 30.9 x 22.3 m. It is NaN outside
        the forest's 46,090 cells. ``spatial_ref`` holds the coordinate system, EPSG:26919.

    References
    ----------
    Gesch et al. (2002). The National Elevation Dataset. Photogrammetric Engineering and Remote
    Sensing 68, 5-32. As distributed with the R package spOccupancy.
    """
    cells = r_file("hbefElev.rda", data_home)["hbefElev"]
    grid = cells.pivot(index="Northing", columns="Easting", values="val").iloc[::-1]
    # These attributes are how GIS libraries find the axes and the coordinate system.
    coords = {
        name: (name, centres.to_numpy(), {"axis": axis, "units": "m"})
        for name, centres, axis in [("north", grid.index, "Y"), ("east", grid.columns, "X")]
    }
    layer = ("north", "east"), grid.to_numpy(copy=True), {"units": "m"}
    return xr.Dataset(
        {"elevation": layer}, {**coords, "spatial_ref": ((), 0, {"spatial_ref": "EPSG:26919"})}
    )

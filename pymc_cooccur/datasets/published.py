"""Published surveys, each as ``(X, y)``."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.datasets.downloads import DataHome, local_copy, r_file
from pymc_cooccur.io import read_detections, read_r_data, read_sites
from pymc_cooccur.io.surveys.arrays import make_y


def fetch_chicago(*, data_home: DataHome = None) -> tuple[pd.DataFrame, xr.DataArray]:
    """Coyote, opossum and raccoon at 103 camera traps in Chicago, over 13 seasons.

    A visit is a week. It holds a detection if any of its days does, and is missing if the camera
    ran on none of them. The 103 sites are those, of 123, for which covariates were published.

    Parameters
    ----------
    data_home : path, optional
        A folder that holds the files or is to receive them. The default is the environment
        variable ``PYMC_COOCCUR_DATA``, or else the user's cache folder.

    Returns
    -------
    X : DataFrame
        ``URB``, urbanization: the first principal component of standardized housing density, tree
        cover and impervious cover, which rises with housing.
    y : DataArray
        103 sites x 13 seasons (spring 2010 to spring 2013) x 4 visits x 3 species.

    References
    ----------
    Fidino, Simonis and Magle (2019). A multistate dynamic occupancy model to estimate local
    colonization-extinction rates and patterns of co-occurrence between two or more interacting
    species. Methods in Ecology and Evolution 10, 233-244.
    """
    cover = read_sites(local_copy("fidino_covariate_data.csv", data_home), site="StationID")
    y = read_detections(
        local_copy("fidino_sp_data.csv", data_home),
        site="StationID",
        season="Season",
        visit="Week",
        species=["Coyote", "Opossum", "Raccoon"],
    ).sel(site=list(cover.index))

    scaled = ((cover - cover.mean()) / cover.std())[["House", "Tree", "Imp"]].to_numpy()
    loadings = np.linalg.svd(scaled, full_matrices=False).Vh[0]
    urbanization = scaled @ loadings * np.sign(loadings[0])
    return pd.DataFrame({"URB": urbanization}, index=cover.index), y


def fetch_mesocarnivores(*, data_home: DataHome = None) -> tuple[pd.DataFrame, xr.DataArray]:
    """Bobcat, coyote and red fox at 1,437 camera traps in the eastern United States.

    Parameters
    ----------
    data_home : path, optional
        A folder that holds the file or is to receive it. The default is the environment variable
        ``PYMC_COOCCUR_DATA``, or else the user's cache folder.

    Returns
    -------
    X : DataFrame
        As published: ``Dist_5km`` (disturbed land) and ``HDens_5km`` (housing density) within
        5 km, ``Latitude`` and ``Longitude`` (divided by 100), ``People_site`` (photos of people,
        divided by 1,000) and ``Trail`` (1 for a camera on a trail).
    y : DataArray
        1,437 sites x 3 visits (weeks) x 3 species.

    References
    ----------
    Rota et al. (2016). A multispecies occupancy model for two or more interacting species. Methods
    in Ecology and Evolution 7, 1164-1173. Data from Roland Kays and Arielle Parsons, as
    distributed with the R package unmarked.
    """
    return read_r_data(local_copy("MesoCarnivores.rda", data_home))


def fetch_swiss_birds(
    *, data_home: DataHome = None, min_sites: int = 10, standardize: bool = True
) -> tuple[pd.DataFrame, xr.DataArray]:
    """Passerines at 2,318 one-hectare plots of the Swiss breeding bird atlas.

    Counts become detections. 410 plots had two visits, not three; every visit that took place has
    a date.

    Parameters
    ----------
    data_home : path, optional
        A folder that holds the file or is to receive it. The default is the environment variable
        ``PYMC_COOCCUR_DATA``, or else the user's cache folder.
    min_sites : int, default 10
        Keep the species detected at this many sites or more: 61 by default, all 78 with 0.
    standardize : bool, default True
        Give each covariate mean 0 and sample SD 1 (``date`` over the visits that took place).
        Otherwise they are as published.

    Returns
    -------
    X : DataFrame
        ``elevation`` (m), ``slope`` (degrees), ``northness`` and ``forest`` (a proportion).
    y : DataArray
        2,318 sites x 3 visits x species, with the visit covariate ``date`` (day of the year).

    References
    ----------
    Tobler et al. (2019). Joint species distribution models with species correlations and imperfect
    detection. Ecology 100, e02754. Data from the Swiss Ornithological Institute, as distributed
    with the R package AHMbook.
    """
    path = local_copy("SwissAtlasHa.rda", data_home)
    X, y = read_r_data(path, dims=("site", "visit", "species"))
    X = X.rename(columns={"north": "northness"})[["elevation", "slope", "northness", "forest"]]
    y = y.rename(dates="date")
    n_sites = (y == 1).any("visit").sum("site")
    if min_sites > n_sites.max():
        raise ValueError(f"min_sites={min_sites} leaves no species; {n_sites.max():d} is the most.")
    y = y.isel(species=(n_sites >= min_sites).values)
    return _standardized(X, y, ["date"]) if standardize else (X, y)


def fetch_hubbard_brook(
    *, data_home: DataHome = None, standardize: bool = True
) -> tuple[pd.DataFrame, xr.DataArray]:
    """Twelve foliage-gleaning birds at 373 points in Hubbard Brook forest, 2010 to 2018.

    Parameters
    ----------
    data_home : path, optional
        A folder that holds the file or is to receive it. The default is the environment variable
        ``PYMC_COOCCUR_DATA``, or else the user's cache folder.
    standardize : bool, default True
        Give each covariate mean 0 and sample SD 1 (``day`` and ``time`` over the visits that took
        place). Otherwise they are as published.

    Returns
    -------
    X : DataFrame
        ``elevation`` (m).
    y : DataArray
        373 sites x 9 seasons (years) x 3 visits x 12 species (four-letter codes), with the visit
        covariates ``day`` (of the year) and ``time`` (minutes since midnight).

    References
    ----------
    Rodenhouse and Sillett (2019). Valleywide Bird Survey, Hubbard Brook Experimental Forest.
    Environmental Data Initiative. As distributed with the R package spOccupancy.
    """
    X, y = read_r_data(local_copy("hbefTrends.rda", data_home))
    X, y = (
        X[["elev"]].rename(columns={"elev": "elevation"}),
        y.drop_vars("years").rename(tod="time"),
    )
    return _standardized(X, y, ["day", "time"]) if standardize else (X, y)


def fetch_sparrows(*, data_home: DataHome = None) -> tuple[pd.DataFrame, xr.DataArray]:
    """Florida grasshopper sparrows at 173 points, 1996 to 2011, with uncertain detections.

    Parameters
    ----------
    data_home : path, optional
        A folder that holds the file or is to receive it. The default is the environment variable
        ``PYMC_COOCCUR_DATA``, or else the user's cache folder.

    Returns
    -------
    X : DataFrame
        The sites, with no columns.
    y : DataArray
        173 sites x 16 seasons (years) x 3 visits x 1 species. Any detection is a 1, and the boolean
        coordinate ``confirmed`` marks the certain ones. The visit covariates ``date`` and ``hr``
        (time of day) are standardized, as published; ``hr`` is exactly 0 for 327 visits.

    References
    ----------
    Larned, Rolek et al. (2023). From the repository BrianRolek/Misclassification-models.
    """
    data = r_file("final-data.Rdata", data_home)["dat.conv"]
    codes, date, hr = (data[name].values.transpose(0, 2, 1) for name in ("Y", "date", "hr"))
    sites = pd.Index(data["Y"]["dim_0"].values, name="site")
    years = pd.Index(data["Y"]["dim_2"].values.astype(int))
    codes = codes[..., None]  # 1 is none, 2 uncertain and 3 certain
    y = make_y(codes - 1, sites, years, ["Grasshopper Sparrow"], {"date": date, "hr": hr})
    return pd.DataFrame(index=sites), y.assign_coords(confirmed=(y.dims, codes == 3))


def _standardized(
    X: pd.DataFrame, y: xr.DataArray, visit_covariates: list[str]
) -> tuple[pd.DataFrame, xr.DataArray]:
    surveyed = y.notnull().any("species").values
    for name in visit_covariates:
        seen = y[name].values[surveyed]
        y = y.assign_coords({name: (y[name].variable - seen.mean()) / seen.std(ddof=1)})
    return (X - X.mean()) / X.std(), y

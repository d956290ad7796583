"""Published communities whose species have traits."""

from collections import defaultdict

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.datasets.downloads import DataHome, r_file
from pymc_cooccur.io.surveys.arrays import make_y
from pymc_cooccur.io.tables.rfile import RList

_SQUARES = {
    "coordx": "east",
    "coordy": "north",
    "elev": "elevation",
    "forest": "forest",
    "rlength": "route_length",
}
_BIRDS = {"body.mass": "mass", "body.length": "length", "wing.span": "wingspan", "latname": "latin"}
_LOGS = {
    "DBH.CM": "diameter",
    "AVERDP": "decay",
    "CONNECT10": "connectivity",
    "TEMPR": "temperature_range",
    "PRECIP": "precipitation",
    "log.AREA": "log_area",
    "REGION": "region",
    "RESERVE": "reserve",
}
_FUNGI = {"FB.type": "fruit_body", "Sp.log.vol.µ3": "log_spore_volume", "Lifestyle": "lifestyle"}


def fetch_swiss_survey_2014(*, data_home: DataHome = None) -> tuple[pd.DataFrame, xr.DataArray]:
    """The Swiss breeding bird survey (MHB) of 2014: 158 species in 267 squares of 1 km.

    Counts become detections. 13 species were never detected. 47 squares had two visits, not three,
    and ``Q030`` had none.

    Parameters
    ----------
    data_home : path, optional
        A folder that holds the file or is to receive it. The default is the environment variable
        ``PYMC_COOCCUR_DATA``, or else the user's cache folder.

    Returns
    -------
    X : DataFrame
        ``east`` and ``north`` (m, in a system that is not published), ``elevation`` (m),
        ``forest`` (%), ``route_length`` (km) and ``observer`` (a label; missing for ``Q030``).
    y : DataArray
        267 sites x 3 visits x 158 species, with the visit covariates ``date`` (1 is 1 April) and
        ``duration`` (minutes), and the species coordinates ``mass`` (g), ``length`` (cm),
        ``wingspan`` (cm) and ``latin`` (the scientific name).

    References
    ----------
    Kéry and Royle (2016). Applied Hierarchical Modeling in Ecology, volume 1. Data from the Swiss
    Ornithological Institute, as distributed with the R package AHMbook.
    """
    data = r_file("MHB2014.rda", data_home)["MHB2014"]
    sites = data["sites"].set_index("siteID").rename_axis("site")
    X = _renamed(sites, _SQUARES)
    X["observer"] = sites["obs14"].map("{:.0f}".format, na_action="ignore")
    visits = {"date": data["date"].values[:, None], "duration": data["dur"].values[:, None]}
    species = data["species"].set_index("engname")
    y = make_y(data["counts"].values[:, None], X.index, None, list(species.index), visits)
    return X, _with_traits(y, _renamed(species, _BIRDS))


def fetch_fungi(*, data_home: DataHome = None) -> tuple[pd.DataFrame, xr.DataArray, str]:
    """215 wood-inhabiting fungi on 1,666 beech logs in Europe, with traits and a phylogeny.

    Parameters
    ----------
    data_home : path, optional
        A folder that holds the file or is to receive it. The default is the environment variable
        ``PYMC_COOCCUR_DATA``, or else the user's cache folder.

    Returns
    -------
    X : DataFrame
        The log's ``diameter`` (cm) and ``decay`` (a stage); the forest's ``connectivity`` within
        10 km, annual ``temperature_range`` (°C), ``precipitation`` (mm) and ``log_area`` (of
        hectares); and the labels ``region`` (8) and ``reserve`` (53).
    y : DataArray
        1,666 sites (logs) x 1 visit x 215 species, with the species coordinates ``fruit_body``,
        ``log_spore_volume`` and ``lifestyle``.
    tree : str
        The phylogeny as Newick text, with branch lengths. Its tips are the species of ``y``.

    References
    ----------
    Abrego, Bässler, Christensen and Heilmann-Clausen (2022). Journal of Ecology 110, 784-798. As
    distributed with the R package gllvm.
    """
    data = r_file("fungi.RData", data_home)["fungi"]
    found = data["Y"].to_pandas()
    X = _renamed(data["X"], _LOGS).set_axis(found.index.rename("site"))
    y = make_y(found.to_numpy(copy=True)[:, None, None], X.index, None, list(found.columns), {})
    # The traits alone spell Auricularia_auricula.judae with a hyphen.
    traits = _renamed(data["TR"], _FUNGI).rename(index=lambda name: name.replace("-", "."))
    return X, _with_traits(y, traits), _newick(data["tree"])


def _renamed(table: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame({new: table[old] for old, new in names.items()})


def _with_traits(y: xr.DataArray, traits: pd.DataFrame) -> xr.DataArray:
    columns = traits.loc[y["species"].values].items()
    return y.assign_coords({name: ("species", np.array(v.tolist())) for name, v in columns})


def _newick(tree: RList) -> str:
    """From R's table of edges, whose nodes count from 1: first the tips, and then the root."""
    tips, branches = tree["tip.label"], defaultdict(list)
    for (parent, child), length in zip(tree["edge"].astype(int), tree["edge.length"], strict=True):
        branches[parent].append((child, length))

    def clade(node: int) -> str:
        if node <= len(tips):
            return tips[node - 1]
        return "(" + ",".join(f"{clade(child)}:{length}" for child, length in branches[node]) + ")"

    return clade(len(tips) + 1) + ";"

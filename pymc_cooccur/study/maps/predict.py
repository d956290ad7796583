"""From a fitted model and covariate layers to a map."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_cooccur.design.messages import check_option, listing
from pymc_cooccur.exceptions import DataWarning, warn
from pymc_cooccur.posterior.occupancy import Given
from pymc_cooccur.study.maps.cells import Cells
from pymc_cooccur.study.maps.centres import centres
from pymc_cooccur.study.maps.covariates import Decoder
from pymc_cooccur.study.maps.layers import Layers, find_axis, grid_mapping, one_grid, read_layers
from pymc_cooccur.study.maps.question import STATISTICS
from pymc_cooccur.study.maps.tiles import Tiles


def predict_map(
    model: Any,
    rasters: Any,
    quantity: str = "occupancy",
    *,
    given: Given = None,
    species: Any = None,
    season: Any = None,
    ahead: int = 0,
    at: Mapping[str, Any] | None = None,
    categories: Mapping[str, Mapping[Any, Any]] | None = None,
    chunks: Any = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Predict for each cell of some covariate layers, as for a row of X.

    Parameters
    ----------
    model : fitted estimator, a Pipeline that ends in one, or the result of `average`
        The time taken grows with its draws; ``model.thin(400)`` is enough for most maps.
    rasters : Dataset, dict, path or list of paths
        A layer for each covariate, on one grid and in the units of X. A dict holds DataArrays or
        paths. A GeoTIFF needs the ``geo`` extra, and is named after the file or, if it has several
        bands, after their descriptions. A group's layer is optional.
    quantity : {"occupancy", "richness"}
    given : dict from species to bool, optional
        Condition occupancy on these species' presence or absence.
    species : str or list, optional
        Keep only these.
    season : label or list, optional
        Map these seasons, projected from the first. The default is the stationary distribution.
    ahead : int
        The number of seasons to forecast, which ``season`` can then name.
    at : dict, optional
        One value for each covariate that has no layer.
    categories : dict, optional
        For a layer of codes, what each stands for in X: ``{"cover": {1: "oak", 2: "elm"}}``.
    chunks : int, dict or "auto", optional
        Read the layers with Dask. With these or any Dask-backed layers, the result is lazy.
    progressbar : bool
        A lazy result shows none; use Dask's.

    Returns
    -------
    Dataset
        ``mean, sd, lower, upper`` by ``species`` and the layers' dimensions, in their coordinate
        system. ``extrapolated`` is 1 where a covariate is outside its range at the surveyed sites,
        and else 0. With spatial factors, ``distance`` is that to the nearest surveyed site.
        A cell with no data is NaN throughout. One of a category that was never surveyed, or beyond
        the ends of a ``bs()`` spline, is marked as extrapolated and has no estimate.
    """
    at, categories = _mapping("at", at), _mapping("categories", categories)
    question = {"given": given, "species": species, "season": season, "ahead": ahead}
    cells = Cells(model, at, quantity=quantity, **question)
    layers, grid = _needed(read_layers(rasters, chunks), cells, at)
    for name in categories:
        check_option("layer in categories", name, layers)
    decoders = [Decoder.of(name, layer, categories.get(name)) for name, layer in layers.items()]
    tiles, variables = Tiles(cells, decoders, grid.dims), [v.variable for v in layers.values()]
    if any(variable.chunks for variable in variables):
        return _labelled(tiles.later(variables, grid.shape), cells, grid)
    counts: Counter[Any] = Counter()
    values = tiles.now(variables, grid.shape, counts, progressbar)
    _report(counts, cells, list(layers))
    return _labelled(values, cells, grid)


def _mapping(argument: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping | None):
        raise TypeError(f"{argument} must be a dict with covariates as keys; got {value!r}.")
    return dict(value or {})


def _needed(offered: Layers, cells: Cells, at: Mapping[str, Any]) -> tuple[Layers, xr.DataArray]:
    """The layers that the model reads, and their grid."""
    names = dict.fromkeys([*cells.required, *cells.optional])
    for name, value in at.items():
        check_option("covariate in at", name, (n for n in names if n not in cells.coordinates))
        if name in offered:
            raise ValueError(f"{name!r} is both a layer and in at=. Drop one of them.")
        if np.ndim(value) or value is None or value != value:
            raise ValueError(f"at[{name!r}] must be one value to hold it at; got {value!r}.")
    # With no covariate to go by, the layers still give the outline.
    layers = {name: offered[name] for name in names if name in offered} or dict(offered)
    grid = one_grid(layers)
    if taken := [dim for dim in cells.question.labels if dim in grid.dims]:
        raise ValueError(f"The map adds the dimension {listing(taken)}. Rename the layers'.")
    if cells.sites is not None:
        layers |= centres(cells.coordinates, offered, grid, cells.sites)
    layers |= {n: grid[n] for n in names if n in grid.coords and n not in (*layers, *at)}
    if missing := [name for name in cells.required if name not in (*layers, *at)]:
        raise ValueError(
            f"The model needs {listing(missing)}, but the layers are {listing(offered, 20)}. Add "
            f"or rename a layer, or hold it at one value with at={{{missing[0]!r}: ...}}."
        )
    return layers, grid


def _report(counts: Counter[Any], cells: Cells, names: list[str]) -> None:
    if not counts[None]:
        raise ValueError(
            f"No cell has a value in all of {listing(names)}. Check their no-data values, and that "
            "they were on one grid before they were joined."
        )
    for name, surveyed in cells.surveyed.items():
        where = f"in {counts[name]:,} of {counts[None]:,} cells"
        if surveyed.is_limit and counts[name]:
            what = (
                "has a category that was never surveyed"
                if surveyed.is_category
                else "is beyond its spline"
            )
            warn(
                f"{name!r} {what} {where}, which are marked as extrapolated and left empty. The "
                f"fit knows {surveyed}.",
                DataWarning,
            )
        elif counts[name] > counts[None] / 2:
            warn(
                f"{name!r} is outside its surveyed range ({surveyed}) {where}. Check that it "
                "has the units of X, and that its no-data value is declared.",
                DataWarning,
            )


def _labelled(values: Any, cells: Cells, grid: xr.DataArray) -> xr.Dataset:
    labels = cells.question.labels
    answers = values[: cells.n_answers].reshape(-1, *map(len, labels.values()), *grid.shape)
    variables = {name: ((*labels, *grid.dims), answers[i]) for i, name in enumerate(STATISTICS)}
    for i, name in enumerate(cells.marks, cells.n_answers):
        variables[name] = grid.dims, values[i]
    coords = {name: v.variable.copy() for name, v in grid.coords.items() if name not in variables}
    result = xr.Dataset(variables, coords | labels, {"quantity": cells.question.title})
    for axis in "XY":
        if (dim := find_axis(grid, axis)) in coords:
            result[dim].attrs["axis"] = axis
    for variable in result.data_vars.values():
        variable.encoding = {"_FillValue": np.nan, **grid_mapping(grid)}
    return result.squeeze(cells.question.single)

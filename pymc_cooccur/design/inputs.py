"""Turn what users pass as ``X`` and ``y`` into one checked, labelled form."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.messages import listing

DIMS = ("site", "season", "visit", "species")
COUNTED_TO = "counted_from_1_to"  # the attribute of sites that a reader numbered
ROW_NUMBERS = "row_numbers"  # the attribute in which a table's unnamed index waits for the pairing
UNCHECKED, UNCONFIRMED, CONFIRMED = 1, 2, 3  # the kinds of record; 0 is none
_DIMS_BY_RANK = {1: DIMS[:1], 2: ("site", "species"), 3: ("site", "visit", "species"), 4: DIMS}


def as_covariates(X: Any) -> pd.DataFrame:
    """A table with text column names; ``x0``, ``x1``, ... if it had none."""
    if type(X).__module__.startswith("scipy.sparse"):  # importing it would delay the readers
        raise TypeError("Sparse X is not supported. Pass X.toarray().")
    if isinstance(X, dict):
        raise TypeError("X is a dict. Pass pandas.DataFrame(X).")
    if "species" in getattr(X, "dims", ()):
        raise TypeError("X has a species dimension, as y does. The order is (X, y).")
    if isinstance(X, pd.Series):
        X = X.to_frame()
    if not isinstance(X, pd.DataFrame):
        if hasattr(X, "columns"):  # another library's table
            X = pd.DataFrame({name: np.asarray(X[name]) for name in X.columns})
        else:
            array = np.asarray(X, dtype=object if isinstance(X, list | tuple) else None)
            if array.ndim != 2:
                raise ValueError(
                    f"X needs one row for each site and one column for each covariate, but has "
                    f"shape {array.shape}. Reshape your data: X.reshape(-1, 1) for one covariate."
                )
            X = pd.DataFrame(array, site_index(X))
    named = any(isinstance(name, str) for name in X.columns)
    names = pd.Index([str(name) if named else f"x{i}" for i, name in enumerate(X.columns)])
    if names.has_duplicates:
        repeated = listing(names[names.duplicated()].unique())
        raise ValueError(f"X has more than one column named {repeated}. Rename or drop them.")
    if len(X) == 0:
        raise ValueError("X has no rows. It needs one for each site.")
    return X.set_axis(names, axis=1).infer_objects()


def as_detections(y: Any) -> xr.DataArray:
    """Floats with all of `DIMS`. Only the site dimension may be left without labels."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if isinstance(y, xr.Dataset):
        raise TypeError("y is a Dataset. Pass a DataArray, such as y.to_dataarray('species').")
    if isinstance(y, pd.Series):
        y = y.to_frame("sp0" if y.name is None else y.name)
    if isinstance(y, pd.DataFrame):
        rows = y.index.to_flat_index()
        y = xr.DataArray(y.to_numpy(object), {"species": list(y.columns)}, ("site", "species"))
        y = (
            y.assign_coords(site=rows.rename("site"))
            if has_labels(rows)
            else y.assign_attrs({ROW_NUMBERS: rows})
        )
    if not isinstance(y, xr.DataArray):
        array = np.ma.filled(y.astype(float), np.nan) if np.ma.isMaskedArray(y) else np.asarray(y)
        if array.ndim not in _DIMS_BY_RANK:
            raise ValueError(f"y has {array.ndim} axes. It needs {DIMS}; season may be left out.")
        y = xr.DataArray(array, dims=_DIMS_BY_RANK[array.ndim])
    if "site" not in y.dims or not set(y.dims) <= set(DIMS):
        raise ValueError(
            f"y has the dimensions {y.dims}, but needs {DIMS}; season may be left out. "
            "Use y.rename(...)."
        )
    y = y.expand_dims([dim for dim in DIMS if dim not in y.dims]).transpose(*DIMS)
    if y.size == 0:
        raise ValueError(f"y is empty: its sizes are {dict(y.sizes)}.")
    numbers = {dim: np.arange(y.sizes[dim]) for dim in DIMS[1:3] if dim not in y.coords}
    species = y["species"].values if "species" in y.coords else None
    names = [f"sp{i}" if species is None else str(species[i]) for i in range(y.sizes["species"])]
    y = y.assign_coords(species=np.array(names, object), **numbers)
    for dim in DIMS[1:]:
        if (labels := y.get_index(dim)).has_duplicates:
            repeated = listing(labels[labels.duplicated()].unique())
            raise ValueError(f"y has the {dim} {repeated} more than once. Merge or rename them.")
    return y.copy(data=_zeros_and_ones(y))


def _zeros_and_ones(y: xr.DataArray) -> np.ndarray:
    values = y.values
    missing = pd.isna(values)
    values = np.where(missing, 0, values.astype(object) if values.dtype.kind in "US" else values)
    wrong = (values != 0) & (values != 1)
    if wrong.any():
        first = tuple(np.argwhere(wrong)[0])
        advice = (
            "To make y from a table of surveys, use read_detections or read_histories."
            if isinstance(values[first], str)
            else "To turn counts into detections, use y.clip(max=1); write missing surveys as NaN."
        )
        raise ValueError(
            f"y must hold 0, 1 or NaN (not surveyed), but has {listing([values[first]])} at "
            f"{place(y, first)} ({wrong.sum()} such values in all). {advice}"
        )
    return np.ascontiguousarray(np.where(missing, np.nan, values.real.astype(float)))


def confirmations(y: xr.DataArray) -> np.ndarray:
    """The coordinate ``confirmed`` in y's shape: 1, 0, or NaN where there was no check."""
    if "confirmed" not in y.coords:
        return np.broadcast_to(np.nan, y.shape)
    given = y["confirmed"].variable
    values = xr.Variable(given.dims, given.values).set_dims(dict(y.sizes)).values
    missing = pd.isna(values)
    values = np.where(missing, 0, values if values.dtype.kind in "biuf" else values.astype(object))
    if (wrong := (values != 0) & (values != 1)).any():
        first = tuple(np.argwhere(wrong)[0])
        raise ValueError(
            "y's coordinate 'confirmed' must hold True, False or NaN (not checked), but has "
            f"{listing([values[first]])} at {place(y, first)}. Recode it, or give it another name."
        )
    return np.where(missing, np.nan, values.astype(float))


def place(y: xr.DataArray, position: tuple[int, ...]) -> str:
    """``site 'A', season 2020``, for a position along the first few of `DIMS`."""
    return ", ".join(
        f"{dim} {listing([y.get_index(dim)[i]])}"
        for dim, i in zip(DIMS, position, strict=False)
        if dim in ("site", "species") or y.sizes[dim] > 1
    )


def has_labels(index: pd.Index) -> bool:
    """Unnamed integers may be mere row numbers."""
    return index.name is not None or not pd.api.types.is_integer_dtype(index)


def site_index(data: Any) -> pd.Index | None:
    """The labels or row numbers of an ``X`` or ``y`` as it was passed, if it has any."""
    if isinstance(data, xr.DataArray) and "site" in data.dims and "site" in data.coords:
        return data.get_index("site").to_flat_index().rename("site")
    return data.index.to_flat_index() if isinstance(data, pd.DataFrame | pd.Series) else None

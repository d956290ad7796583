"""Decide which row of ``X`` belongs to which site of ``y``."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.inputs import COUNTED_TO, ROW_NUMBERS, has_labels, site_index
from pymc_cooccur.design.messages import check_option, listing
from pymc_cooccur.design.stripped import given_to_sklearn
from pymc_cooccur.exceptions import DataWarning, warn

# Never advise selecting by row numbers, or dropping labels: either can shift every site by one.
_LABEL_FIRST = (
    "Label the whole table before you filter or sort it: X.set_index(<its column of ids>), or "
    "X.set_axis(y.get_index('site')) if its rows are all of y's sites in order."
)
_ALIGN_FIRST = "Call X, y = co.align(X, y) first."


def align(X: Any, y: Any, join: str = "exact") -> tuple[Any, Any]:
    """``X`` and ``y`` with the same labelled sites, in the order of ``X``.

    scikit-learn splits and pairs by position, so call this before a pipeline or cross-validation.

    Parameters
    ----------
    X : DataFrame with the sites as its index
    y : DataArray with a ``site`` coordinate, or DataFrame with the sites as its index
        It keeps its dimensions and coordinates.
    join : {"exact", "inner"}
        A site that only one of them has is an error, or is left out with a warning that names it.

    Examples
    --------
    >>> import pymc_cooccur as co
    >>> X, y, _ = co.datasets.make_dynamic_cooccurrence(random_state=0)
    >>> X, y = co.align(X.sort_values("URB"), y)
    >>> X.index.equals(y.get_index("site"))
    True
    """
    check_option("join", join, ("exact", "inner"))
    rows, labels = site_index(X), site_index(y)
    if labels is None:
        raise ValueError("y has no site labels to align by. Use y.assign_coords(site=...).")
    if rows is None:
        raise ValueError("X has no site labels to align by. Pass a DataFrame indexed by site.")
    if not rows.equals(labels):
        shared = _shared(rows, labels, join)
        X, y = _take(X, np.flatnonzero(shared)), _take(y, labels.get_indexer(rows[shared]))
    return _named(X), _named(y)


def pair_sites(X: pd.DataFrame, y: xr.DataArray) -> xr.DataArray:
    """``y`` with labelled sites, in the order of the rows of ``X``."""
    rows, labels = X.index.to_flat_index(), site_index(y)
    last = None if labels is None else y["site"].attrs.get(COUNTED_TO)
    if last and not has_labels(rows) and rows.equals(labels) and last not in rows:
        warn(
            "y's sites count from 1, but X's unnamed index may be pandas' row numbers, which count "
            "from 0. If y was selected by them, each site has its neighbour's history. "
            f"{_LABEL_FIRST} If they are the ids, pass X.rename_axis('site').",
            DataWarning,
        )
    if labels is not None and _are_site_labels(rows, labels):
        if rows.equals(labels):
            return y
        _shared(rows, labels, "exact")
        warn(
            f"X and y list their sites in different orders: {_difference(rows, labels)}. They are "
            "joined by label here, and results follow the order of X, but scikit-learn's pipelines "
            f"and cross-validation pair them by position. {_ALIGN_FIRST}",
            DataWarning,
        )
        return y.isel(site=labels.get_indexer(rows))
    if len(X) != y.sizes["site"]:
        raise ValueError(
            f"X has {len(X)} rows but y has {y.sizes['site']} sites, so they cannot be paired by "
            "position. Give both site labels, and call co.align(X, y, join='inner'). "
            + _LABEL_FIRST
        )
    if labels is None:
        y = y.assign_coords(site=rows.rename("site"))
        _doubt_positions(rows, y.attrs.pop(ROW_NUMBERS, None))
    elif not _has_column_of_sites(X, labels):
        _doubt_positions(rows, labels)
    return y


def _shared(rows: pd.Index, labels: pd.Index, join: str) -> np.ndarray:
    """Which of X's sites y has too. Refuses whatever makes a join by label unsafe."""
    for name, index in (("X", rows), ("y", labels)):
        if index.has_duplicates:
            repeated = listing(index[index.duplicated()].unique())
            raise ValueError(f"{name} has the site {repeated} more than once. Keep one each.")
    shared = rows.isin(labels)
    only_X, only_y = rows[~shared], labels[~labels.isin(rows)]
    lone = f"Only in X: {listing(only_X, 20)}. Only in y: {listing(only_y, 20)}."
    if not len(only_X) and not len(only_y):
        if isinstance(rows, pd.RangeIndex) and not has_labels(rows) and has_labels(labels):
            raise ValueError(
                "y's site labels are X's row numbers in another order. If those numbers are the "
                f"sites' ids, pass X.rename_axis('site'). {_LABEL_FIRST}"
            )
        return shared
    if not has_labels(rows):
        advice = f"X's index may be mere row numbers, which pandas counts from 0. {_LABEL_FIRST}"
    elif not has_labels(labels):
        advice = "y's index may be mere row numbers. Use y.set_index(<its column of ids>)."
    elif _counts_one_lower(rows, labels) or _counts_one_lower(labels, rows):
        advice = f"One seems to count from 0 and the other from 1. {_LABEL_FIRST}"
    elif not shared.any():
        advice = "They share none. Write the labels alike in both, and as the same type."
    elif join == "exact":
        advice = "Correct the labels, or keep the shared sites with co.align(X, y, join='inner')."
    else:
        warn(f"Left out all but the {shared.sum()} sites that X and y share. {lone}", DataWarning)
        return shared
    raise ValueError(f"X and y label different sites. {lone} {advice}")


def _counts_one_lower(low: pd.Index, high: pd.Index) -> bool:
    n = len(high)
    return set(high) == set(range(1, n + 1)) and 0 in set(low) and set(low) <= set(range(n))


def _has_column_of_sites(X: pd.DataFrame, labels: pd.Index) -> bool:
    """A table straight from a file has its sites in a column, and perhaps in another order."""
    texts, found = labels.astype(str), False
    for name, column in X.items():
        floats = pd.api.types.is_float_dtype(column)
        ids, sites = (pd.Index(column), labels) if floats else (pd.Index(column).astype(str), texts)
        # A fold holds only part of the sites, but numbers can match in part by chance.
        enough = 1 if pd.api.types.is_numeric_dtype(column) else 0.5
        if not ids.is_unique or ids.isin(sites).mean() < enough:
            continue
        found = True
        if _misplaced(ids, sites):
            message = (
                f"The column {name!r} of X holds y's sites in another order: "
                f"{_difference(ids, sites)}. To join by label, call co.align(X.set_index({name!r}),"
                " y). If the column is no id, give X the sites as its index."
            )
            if not floats:
                raise ValueError(message)
            warn(message, DataWarning)
    return found


def _doubt_positions(rows: pd.Index, labels: pd.Index | None) -> None:
    """Warn at any sign that rows of the same position are not the same site."""
    for before, sites in given_to_sklearn():
        if _are_site_labels(before, sites) and _misplaced(before, sites):
            return warn(
                "scikit-learn dropped the site labels and paired X with y by position, but they "
                f"differ in order: {_difference(before, sites)}. So sites have other sites' "
                f"detections, and the results are wrong. {_ALIGN_FIRST}",
                DataWarning,
            )
    if labels is None or has_labels(rows) or rows.equals(labels):
        return None
    same_numbers = not has_labels(labels) and set(rows) == set(labels)
    if same_numbers or (labels.is_monotonic_increasing and not rows.is_monotonic_increasing):
        warn(
            "X and y are paired by position, but the row numbers suggest that only one of them "
            f"was sorted or shuffled: {_difference(rows, labels)}. Give both site labels before "
            "you reorder either, and call co.align(X, y).",
            DataWarning,
        )
    return None


def _are_site_labels(index: pd.Index, labels: pd.Index) -> bool:
    """Unnamed integers may be mere row numbers, which cross-validation leaves with gaps."""
    if has_labels(index):
        return True
    if not pd.api.types.is_integer_dtype(labels):
        return False
    if isinstance(index, pd.RangeIndex) and index.start == 0:
        return set(index) == set(labels)
    in_step = len(index) == len(labels) and np.ptp(labels.to_numpy() - index.to_numpy()) == 0
    return not in_step and index.isin(labels).mean() > 0.5


def _misplaced(rows: pd.Index, labels: pd.Index) -> bool:
    """Whether a site of both stands at different positions."""
    same = rows.to_numpy(object) == labels.to_numpy(object)
    return bool((rows.isin(labels) & ~same).any())


def _difference(rows: pd.Index, labels: pd.Index) -> str:
    row = (rows.to_numpy(object) != labels.to_numpy(object)).argmax()
    return f"row {row} is {listing([rows[row]])} in X but {listing([labels[row]])} in y"


def _take(data: Any, positions: np.ndarray) -> Any:
    return data.isel(site=positions) if isinstance(data, xr.DataArray) else data.iloc[positions]


def _named(data: Any) -> Any:
    """So that integer labels are never again taken for row numbers."""
    unnamed = not isinstance(data, xr.DataArray) and not has_labels(data.index)
    return data.rename_axis("site") if unnamed else data

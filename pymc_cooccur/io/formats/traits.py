"""A table with a row for each species."""

from collections.abc import Sequence
from typing import Unpack

import pandas as pd
import xarray as xr

from pymc_cooccur.design.species.names import positions
from pymc_cooccur.io.formats.long import read_sites
from pymc_cooccur.io.tables.options import Options
from pymc_cooccur.io.tables.source import Source


def join_traits(
    y: xr.DataArray,
    source: Source | pd.Series,
    *,
    species: str | None = None,
    columns: Sequence[str] | None = None,
    **options: Unpack[Options],
) -> xr.DataArray:
    """Give ``y`` a coordinate for each trait in a table, for use in ``traits=``.

    Rows are matched by name, in any order, and spaces and underscores count as the same. The table
    may hold other species too. A missing value stays NaN, which a fit refuses if it uses the trait.

    Parameters
    ----------
    y : DataArray
        With named species.
    source : path, file object, DataFrame or Series
        Any table that `read_sites` reads.
    species : str, optional
        The column of names. The default is the column ``species``, or else a DataFrame's index.
    columns : list of str, optional
        The traits to keep; by default all other columns.
    **options
        As for `read_sites`. ``aliases`` maps names in the table to those in ``y``.
    """
    if not isinstance(y, xr.DataArray) or "species" not in y.indexes:
        raise TypeError("y must be a DataArray with named species. The order is (y, table).")
    source = source.to_frame() if isinstance(source, pd.Series) else source
    if species is None and isinstance(source, pd.DataFrame) and "species" not in source:
        if isinstance(source.index, pd.RangeIndex):
            raise ValueError("The table's rows have no names. Name their column with species=.")
        source = source.rename_axis("species").reset_index()
    table = read_sites(source, site=species or "species", columns=columns, **options)
    advice = (
        "Add their rows, pass aliases={name in the table: name in y}, or leave them out with "
        "y.drop_sel(species=[...])."
    )
    rows = positions(list(map(str, y["species"].values)), table.index, "The table", advice)
    for name, values in table.iloc[rows].items():
        if name in y.dims or (name in y.coords and y[name].dims != ("species",)):
            raise ValueError(
                f"y already has {name!r}, and not as a trait. Rename that column, or choose the "
                "others with columns=."
            )
        attrs = {"levels": list(values.cat.categories)} if values.dtype == "category" else {}
        y = y.assign_coords({name: ("species", values.to_numpy(), attrs)})
    return y

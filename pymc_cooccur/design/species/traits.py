"""A formula over the species' coordinates, turned into columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.formulas.basis import Columns
from pymc_cooccur.design.formulas.covariates import Covariates
from pymc_cooccur.design.formulas.parsing import parse
from pymc_cooccur.design.identification import check_rank
from pymc_cooccur.design.inputs import DIMS
from pymc_cooccur.design.messages import listing, options
from pymc_cooccur.design.scaling import Scaling
from pymc_cooccur.design.survey import Survey


@dataclass(frozen=True, eq=False)
class Traits:
    """``values`` is ``(species, column)``, with no intercept: that is the community's mean.

    Effects in the user's units are ``scaling @`` those on the `standardized` columns.
    """

    columns: list[str]
    values: np.ndarray
    scaling: np.ndarray

    @classmethod
    def of(cls, text: str, survey: Survey) -> "Traits":
        y, where = survey.y, f"traits ({text!r})"
        known = [str(n) for n, c in y.coords.items() if c.dims == ("species",) and n != "species"]
        formula = parse(text, known, "traits")
        if formula.extras:
            raise ValueError(f"{where} cannot hold groups or offsets. For kinship, use phylogeny=.")
        table = _table(y, formula.fixed.variables, known)
        try:
            x = formula.fixed.matrix(table, {})
        except ValueError as error:
            raise ValueError(f"{where} {error}") from None
        columns = Columns([formula.fixed])
        if len(columns.items) < 2 or columns.items[0].code != "Intercept":
            raise ValueError(
                f"{where} needs a trait, and its intercept, which is the community's mean. Write "
                "it like '~ mass + diet', or use traits=None."
            )
        for label, wrong in zip(columns.labels, ~np.isfinite(x.T), strict=True):
            if wrong.any():
                raise ValueError(
                    f"{label!r} in traits is inf or NaN for {listing(y['species'].values[wrong])}. "
                    "Mend the value or the transform."
                )
        check_rank(x, columns.labels, where)
        scaling = Scaling.of(x, columns.items, np.ones((1, x.shape[1]), bool), np.zeros(1))
        return cls(columns.labels[1:], x[:, 1:], scaling.matrix[0, 1:, 1:])

    @property
    def centred(self) -> np.ndarray:
        return self.values - self.values.mean(0)

    @property
    def standardized(self) -> np.ndarray:
        return self.centred @ self.scaling


def _table(y: xr.DataArray, names: list[str], known: list[str]) -> pd.DataFrame:
    """The traits in plain types. They are read as covariates are, with species for sites."""
    for name in names:
        if name not in known:
            raise ValueError(
                f"Unknown trait {name!r}: y has no such coordinate along species. Add a table of "
                f"traits with join_traits(y, table). {options(name, known) if known else ''}"
            )
        values = y[name].to_series()
        if (missing := values.isna() | values.isin(["", "nan"])).any():
            raise ValueError(
                f"The trait {name!r} is missing for {listing(values.index[missing])}. Fill it in, "
                "or leave those species out with y.drop_sel(species=[...])."
            )
    n = y.sizes["species"]
    coords = {name: ("site", y[name].data, y[name].attrs) for name in names}
    survey = Survey(pd.DataFrame(index=range(n)), xr.DataArray(np.ones((n, 1, 1, 1)), coords, DIMS))
    return Covariates("traits", "first", {}).gather(names, survey, survey.surveyed, None)[0]

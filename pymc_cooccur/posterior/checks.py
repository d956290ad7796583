"""Posterior predictive checks: do data simulated from the fit look like the real ones?"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.messages import check_option

_DISCREPANCIES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "freeman_tukey": lambda count, expected: (np.sqrt(count) - np.sqrt(expected)) ** 2,
    # The half keeps cells that expect next to nothing from deciding the sum.
    "chi_square": lambda count, expected: (count - expected) ** 2 / (expected + 0.5),
}
_BINS = 8


@dataclass(frozen=True)
class FitCheck:
    """The result of an estimator's ``check_fit``.

    Attributes
    ----------
    by, statistic : str
    p_value : float
        The share of simulated data sets that stray further from expectation than the real one.
        Below about 0.05, the model misses something.
    table : DataFrame
        For each species, site, season or pair: the ``observed`` and ``expected`` counts with the
        95% range of the simulations, its ``discrepancy``, and its own ``p_value``.
    observed : float
        The summed discrepancy of the real data.
    replicated : array
        That of each simulated data set.
    """

    by: str
    statistic: str
    p_value: float
    table: pd.DataFrame = field(repr=False)
    observed: float = field(repr=False)
    replicated: np.ndarray = field(repr=False)


def check(y: xr.DataArray, replicates: Iterable[np.ndarray], by: str, statistic: str) -> FitCheck:
    """Compare ``y[site, season, visit, species]`` with replicates of the same shape."""
    check_option("by", by, ("species", "site", "season", "pair"))
    check_option("statistic", statistic, _DISCREPANCIES)
    species, pairs = y["species"].values, np.triu_indices(y.sizes["species"], 1)
    if by == "pair" and len(species) < 2:
        raise ValueError("A check by pair needs at least two species.")

    def tally(data: np.ndarray) -> np.ndarray:
        """Counts as ``(group, cell)``."""
        counts = (data == 1).sum(2, dtype=np.int32)
        if by == "pair":
            seen = (counts > 0).reshape(-1, len(species)).astype(float)
            return (seen.T @ seen)[pairs][:, None]
        return {"species": counts.sum(1).T, "site": counts.sum(1), "season": counts.sum(0)}[by]

    counts = np.stack([tally(y.values), *map(tally, replicates)])
    totals = counts.sum(2)
    cells = _frequencies(counts) if by == "species" else counts
    # The real data take part in the expectation, so that a right model leaves them unremarkable.
    discrepancy = _DISCREPANCIES[statistic](cells, cells.mean(0)).sum(2)
    names = [f"{species[a]}:{species[b]}" for a, b in zip(*pairs, strict=True)]
    lower, upper = np.quantile(totals[1:], [0.025, 0.975], axis=0)
    table = pd.DataFrame(
        {
            "observed": totals[0].astype(int),
            "expected": totals[1:].mean(0),
            "lower": lower,
            "upper": upper,
            "discrepancy": discrepancy[0],
            "p_value": _p_value(discrepancy),
        },
        index=pd.Index(names, name="pair") if by == "pair" else y.get_index(by),
    )
    summed = discrepancy.sum(1)
    return FitCheck(by, statistic, float(_p_value(summed)), table, float(summed[0]), summed[1:])


def _frequencies(counts: np.ndarray) -> np.ndarray:
    """From detections ``(data set, species, site)`` to how many sites have none, few, ... many.

    Any fit matches a species' total; what a wrong one misses is how it is spread over the sites.
    """
    cells = np.zeros((*counts.shape[:2], _BINS + 1))
    for s in range(counts.shape[1]):
        seen = counts[:, s][counts[:, s] > 0]
        edges = np.quantile(seen, np.arange(1, _BINS) / _BINS) if len(seen) else []
        bins = np.searchsorted([0, *edges], counts[:, s])
        cells[:, s] = np.stack([np.bincount(row, minlength=_BINS + 1) for row in bins])
    return cells


def _p_value(discrepancy: np.ndarray) -> Any:
    """The real data come first. Ties count half."""
    return (np.sign(discrepancy[1:] - discrepancy[0]).mean(0) + 1) / 2

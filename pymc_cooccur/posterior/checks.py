"""Posterior predictive checks: do data simulated from the fit look like the real ones?"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.design.messages import check_option

Discrepancy = Callable[[np.ndarray, np.ndarray], np.ndarray]

LEVEL = 0.05  # a check fails below this p-value
_DISCREPANCIES: dict[str, Discrepancy] = {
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
    cells : DataFrame
        What the p-value tests, with the columns of ``table``: each species' number of sites with
        so many detections; each species' detections in each season; each pair's count; or each
        site's discrepancy, with the range of the lowest 95% of the simulations.
    advice : str
        Which term to try. Empty if the check passes.
    """

    by: str
    statistic: str
    p_value: float
    table: pd.DataFrame = field(repr=False)
    observed: float = field(repr=False)
    replicated: np.ndarray = field(repr=False)
    cells: pd.DataFrame = field(repr=False)
    advice: str


def check(
    y: xr.DataArray,
    replicates: Iterable[np.ndarray],
    by: str,
    statistic: str,
    remedies: Mapping[str, str],
) -> FitCheck:
    """Compare ``y[site, season, visit, species]`` with replicates of the same shape.

    ``remedies`` holds, for each ``by``, the advice to give if the check fails.
    """
    check_option("by", by, ("species", "site", "season", "pair"))
    check_option("statistic", statistic, _DISCREPANCIES)
    species, pairs = y["species"].values, np.triu_indices(y.sizes["species"], 1)
    if by == "pair" and len(species) < 2:
        raise ValueError("A check by pair needs at least two species.")

    def tally(data: np.ndarray) -> np.ndarray:
        """Counts, with the groups first."""
        counts = (data == 1).sum(2, dtype=np.int32)
        if by == "pair":
            seen = (counts > 0).reshape(-1, len(species)).astype(float)
            return (seen.T @ seen)[pairs]
        return {"species": counts.sum(1).T, "site": counts, "season": counts.sum(0)}[by]

    # The real data come first, and take part in every expectation and scale, so that a right model
    # leaves them unremarkable.
    counts = np.stack([tally(y.values), *map(tally, replicates)])
    names = [f"{species[a]}:{species[b]}" for a, b in zip(*pairs, strict=True)]
    groups = pd.Index(names, name="pair") if by == "pair" else y.get_index(by)
    measure = _DISCREPANCIES[statistic]
    if by == "site":
        discrepancy = _by_site(counts, measure)
        cells = _table(discrepancy, discrepancy, groups, (0, 1 - LEVEL))
    else:
        tested, index = _cells(counts, groups, species)
        parts = measure(tested, tested.mean(0))
        discrepancy = parts.reshape(len(counts), len(groups), -1).sum(2)
        cells = _table(tested, parts, index)
        if by == "species":
            cells = cells[tested.any(0)]
    totals = counts.reshape(len(counts), len(groups), -1).sum(2).astype(int)
    table, summed = _table(totals, discrepancy, groups), discrepancy.sum(1)
    p_value = float(_p_value(summed))
    advice = remedies.get(by, "") if p_value < LEVEL else ""
    return FitCheck(by, statistic, p_value, table, float(summed[0]), summed[1:], cells, advice)


def _cells(counts: np.ndarray, groups: pd.Index, species: Any) -> tuple[np.ndarray, pd.Index]:
    """The counts to test, as ``(data set, cell)`` with each group's together, and their labels."""
    if groups.name == "pair":
        return counts, groups
    if groups.name == "season":
        index = pd.MultiIndex.from_product([groups, species], names=["season", "species"])
        return counts.reshape(len(counts), -1), index
    tested, spans = zip(*map(_frequencies, counts.swapaxes(0, 1)), strict=True)
    labels = [groups.repeat(_BINS + 1), np.concatenate(spans)]
    return np.hstack(tested), pd.MultiIndex.from_arrays(labels, names=["species", "detections"])


def _frequencies(counts: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """From a species' detections ``(data set, site)`` to how many sites have none, few, ... many.

    Any fit matches a species' total; what a wrong one misses is how it is spread over the sites.
    """
    seen = counts[counts > 0]
    edges = np.quantile(seen if len(seen) else [0], np.arange(1, _BINS) / _BINS)
    tops = np.array([0, *edges], int)
    bins = np.searchsorted(tops, counts)
    spans = [f"{b}" if a + 1 >= b else f"{a + 1} to {b}" for a, b in pairwise([-1, *tops])]
    cells = np.stack([np.bincount(row, minlength=_BINS + 1) for row in bins])
    return cells, [*spans, f"{tops[-1] + 1} or more"]


def _by_site(counts: np.ndarray, measure: Discrepancy) -> np.ndarray:
    """From detections ``(data set, site, season, species)`` to each site's discrepancy.

    In a plain total, the chance of presence drowns all else. So three things are judged apart, and
    have an equal say: in how many seasons each species was seen, the same for all species together,
    and how many detections each had, given the seasons in which it was seen.
    """
    when_seen = counts.sum(0) / np.count_nonzero(counts, axis=0).clip(1)
    usual = (counts > 0).sum(2, dtype=np.int32).mean(0)

    def judge(data: np.ndarray) -> list[np.ndarray]:
        seasons = np.count_nonzero(data, axis=1)
        return [
            measure(seasons, usual).sum(1),
            measure(seasons.sum(1), usual.sum(1)),
            measure(data.sum(1), (when_seen * (data > 0)).sum(1)).sum(1),
        ]

    parts = np.array([judge(data) for data in counts])
    spread = parts.sum(2).std(0)
    return (parts / np.where(spread > 1e-9, spread, np.inf)[:, None]).sum(1)


def _table(
    values: np.ndarray,
    discrepancy: np.ndarray,
    index: pd.Index,
    quantiles: tuple[float, float] = (0.025, 0.975),
) -> pd.DataFrame:
    lower, upper = np.quantile(values[1:], quantiles, axis=0)
    columns = {
        "observed": values[0],
        "expected": values[1:].mean(0),
        "lower": lower,
        "upper": upper,
        "discrepancy": discrepancy[0],
        "p_value": _p_value(discrepancy),
    }
    return pd.DataFrame(columns, index)


def _p_value(discrepancy: np.ndarray) -> Any:
    """The real data come first. Ties count half."""
    return (np.sign(discrepancy[1:] - discrepancy[0]).mean(0) + 1) / 2

"""Summarize a function of draws at many sites, in chunks of bounded memory."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import arviz as az
import numba
import numpy as np
import pandas as pd
import xarray as xr

from pymc_cooccur.likelihood.simd.lanes import WIDTH

_CHUNK = 2**20  # numbers in the largest working array
_MAX_DRAWN = 2**29  # numbers that draws=True may return: 4 GB

Quantity = Callable[[slice, slice], np.ndarray]
Prediction = Any  # a Dataset of summaries or, with draws=True, a DataArray


def describe(draws: np.ndarray, axis: int) -> dict[str, np.ndarray]:
    """Mean, standard deviation and the central 95% interval."""
    ordered = np.array(np.moveaxis(draws, axis, -1), float, order="C")
    ordered.sort()  # several times faster than numpy.quantile
    last = ordered.shape[-1] - 1

    def quantile(q: float) -> np.ndarray:
        below, above = ordered[..., int(q * last)], ordered[..., min(int(q * last) + 1, last)]
        return below + q * last % 1 * (above - below)

    with np.errstate(invalid="ignore"):
        mean, lower, upper = ordered.mean(-1), quantile(0.025), quantile(0.975)
        ordered -= mean[..., None]
        sd = np.sqrt(np.einsum("...i,...i", ordered, ordered) / max(last, 1))
    return {"mean": mean, "sd": sd, "lower": lower, "upper": upper}


def mixing(draws: np.ndarray) -> pd.DataFrame:
    """Effective sample sizes and R-hat for each quantity of ``(chain, draw, quantity)``."""
    table = pd.DataFrame(np.nan, range(draws.shape[2]), ["ess_bulk", "ess_tail", "r_hat"])
    moves = np.ptp(draws, axis=(0, 1)) > 0
    if draws.shape[1] >= 8 and moves.any():
        data = xr.Dataset({"x": (("chain", "draw", "quantity"), draws[..., moves])})
        with np.errstate(all="ignore"):
            table.loc[moves, "ess_bulk"] = az.ess(data, method="bulk")["x"].values
            table.loc[moves, "ess_tail"] = az.ess(data, method="tail", prob=(0.05, 0.95))[
                "x"
            ].values
            if len(draws) == 1:  # a lone chain can still disagree with itself
                halves = draws[0, : draws.shape[1] // 2 * 2, moves].T.reshape(2, -1, moves.sum())
                data = xr.Dataset({"x": (("chain", "draw", "quantity"), halves)})
            table.loc[moves, "r_hat"] = az.rhat(data)["x"].values
    return table


def summarize(values: xr.DataArray, draws: bool) -> Prediction:
    """For draws ``(chain, draw, ...)`` that fit in memory."""
    if draws:
        return values
    rest = values.isel(chain=0, draw=0, drop=True)
    statistics = describe(values.values.reshape(-1, *rest.shape), axis=0)
    return xr.Dataset({name: rest.copy(data=value) for name, value in statistics.items()})


def from_logs(logs: Prediction) -> Prediction:
    """A ratio. Its plain mean and SD would rest on the few largest draws."""
    with np.errstate(over="ignore"):
        ratio: Any = np.exp(logs)
    return ratio if isinstance(logs, xr.DataArray) else ratio.assign(sd=ratio["mean"] * logs["sd"])


def label(draws: xr.Dataset, coords: Mapping[str, Any]) -> xr.Dataset:
    """Label the dimensions that ``coords`` knows, and number the others."""
    return draws.assign_coords(
        {
            dim: np.arange(size) if coords.get(str(dim)) is None else list(coords[str(dim)])
            for dim, size in draws.sizes.items()
        }
    )


def where_known(prediction: Prediction, known: np.ndarray) -> Prediction:
    """NaN at the sites, or the ``(site, season)``, where a missing covariate hides the answer."""
    mask = xr.DataArray(known, dims=("site", "season")[: known.ndim])
    return prediction if known.all() else prediction.where(mask)


def _in_threads(function: Callable[[slice], Any], chunks: list[slice]) -> Iterator[Any]:
    yield function(chunks[0])  # alone, since it may compile
    pool = ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS)
    try:
        yield from pool.map(function, chunks[1:])
    finally:
        pool.shutdown(cancel_futures=True)  # or Ctrl-C would wait for them all


def over_sites(
    quantity: Quantity,
    labels: Mapping[str, Any],
    sample_shape: tuple[int, int],
    cost: int,
    draws: bool,
    reduce: Callable[[np.ndarray], dict[str, np.ndarray]] = lambda chunk: describe(chunk, axis=1),
    whole: bool = False,
    threads: bool = False,
) -> Any:
    """Evaluate ``quantity(sites, draws)``, an array ``(site, draw, ...)``, everywhere.

    ``labels`` gives the result's dimensions, site first, and ``sample_shape`` is chains and draws.
    ``cost`` is the size of the largest array that the quantity makes for one site and draw.
    With ``whole``, the quantity is given all the draws at once. With ``threads``, chunks of sites
    share the processor's cores, up to ``NUMBA_NUM_THREADS``.
    """
    coords = {
        dim: pd.Index(values, tupleize_cols=False).rename(dim) for dim, values in labels.items()
    }
    shape, n_draws = tuple(map(len, coords.values())), int(np.prod(sample_shape))
    if draws and np.prod(shape, dtype=float) * n_draws > _MAX_DRAWN:
        raise ValueError(
            f"These draws would take {8e-9 * n_draws * np.prod(shape, dtype=float):.0f} GB. Ask "
            "for summaries, for fewer sites at a time, or for fewer draws with model.thin(n)."
        )
    width = int(np.prod(shape[1:]))
    cost = max(cost, width)
    fewest = WIDTH if n_draws * width <= _CHUNK else 1  # kernels work on WIDTH sites at once
    n_sites = max(_CHUNK // (n_draws * cost) // WIDTH * WIDTH, fewest)
    stride = n_draws if whole else max(_CHUNK // (max(n_sites, WIDTH) * cost), 1)

    def evaluate(sites: slice) -> dict[str, np.ndarray]:
        parts = [quantity(sites, slice(d, d + stride)) for d in range(0, n_draws, stride)]
        chunk = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return {"draws": chunk} if draws else reduce(chunk)

    results: dict[str, np.ndarray] = {}
    chunks = [slice(start, start + n_sites) for start in range(0, shape[0], n_sites)]
    done = (_in_threads if threads and len(chunks) > 1 else map)(evaluate, chunks)
    for sites, named in zip(chunks, done, strict=True):
        for name, values in named.items():
            if name not in results:
                results[name] = np.empty((shape[0], *values.shape[1:]))
            results[name][sites] = values
    if not draws:
        return xr.Dataset({name: (tuple(coords), v) for name, v in results.items()}, coords)
    values = np.moveaxis(results["draws"], 1, 0).reshape(*sample_shape, *shape)
    numbers = {"chain": np.arange(sample_shape[0]), "draw": np.arange(sample_shape[1])}
    return xr.DataArray(values, dims=(*numbers, *coords), coords=numbers | coords)

"""Run the chains side by side, and gather their draws."""

import ctypes
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from itertools import islice
from typing import Any

import joblib
import numpy as np
import xarray as xr
from rich.progress import Progress

from pymc_cooccur.design.messages import check_count
from pymc_cooccur.families.family import Family
from pymc_cooccur.inference.density import Density
from pymc_cooccur.inference.frames import Frame
from pymc_cooccur.inference.hmc import chain

_OPTIONS = {"draws", "tune", "chains", "cores", "target_accept"}
_FEWEST = 4000  # latent variables
_N_STARTS = 100
_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_size_t] * 5)


def suits(family: Family, density: Density, options: Mapping[str, Any]) -> bool:
    """NUTS is safer in the funnels of effects and of users' priors, and has the other options."""
    known = not family.effects.blocks and not family.priors.own
    n_latent = len(density.start) - len(density.stored)
    return known and n_latent >= _FEWEST and options.keys() <= _OPTIONS


def sample(
    density: Density,
    frame: Frame,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    duration: float,
    target_accept: float = 0.8,
    cores: int | None = None,
    progress_bar: bool = False,
) -> dict[str, xr.Dataset]:
    """The groups ``posterior`` and ``sample_stats``. ``duration`` is a trajectory's, in SDs."""
    cores = joblib.cpu_count() if cores is None else cores
    for name, count in {"draws": draws, "tune": tune, "chains": chains, "cores": cores}.items():
        check_count(name, count, 1)
    if not 0 < target_accept < 1:
        raise ValueError(f"target_accept must lie between 0 and 1; got {target_accept!r}.")
    kept, stop = np.empty((chains, draws, len(density.stored))), threading.Event()
    target = _target(density, frame, stop)

    def run(c: int) -> list[dict[str, float]]:
        rng, stats = np.random.default_rng([seed, c]), []
        start = _start(target, frame, rng)
        every = chain.draws(target, start, rng, tune, duration, target_accept)
        for i, (u, own) in enumerate(islice(every, tune + draws), -tune):
            if i >= 0:
                kept[c, i] = frame.parameters(u)[density.stored]
                stats.append(own)
            progress.advance(bars[c])
        return stats

    progress = Progress(disable=not progress_bar)
    bars = [progress.add_task(f"Chain {c}", total=tune + draws) for c in range(chains)]
    with progress, ThreadPoolExecutor(cores) as pool:
        try:
            runs = [pool.submit(run, c) for c in range(chains)]
            for done in as_completed(runs):
                done.result()
        finally:  # Ctrl-C, or one chain's error, ends them all
            stop.set()
    rows, posterior = [done.result() for done in runs], density.posterior(kept)
    stats = {n: (("chain", "draw"), [[row[n] for row in c] for c in rows]) for n in rows[0][0]}
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    return {"posterior": posterior, "sample_stats": xr.Dataset(stats, coords)}


def _target(density: Density, frame: Frame, stop: threading.Event) -> chain.Target:
    """The density in the frame, through the C function that nutpie would call."""
    callbacks = density.callbacks(frame, density.stored)
    function, data = _C_FUNCTION(callbacks.logp), callbacks.data.ctypes.data

    def target(u: np.ndarray) -> tuple[float, np.ndarray]:
        if stop.is_set():
            raise KeyboardInterrupt
        gradient, logp = np.empty(len(u)), ctypes.c_double()
        if not function(len(u), u.ctypes.data, gradient.ctypes.data, ctypes.addressof(logp), data):
            return logp.value, gradient
        if callbacks.failed_at is not None:
            density(callbacks.failed_at)  # raises what the code stood for
        return -np.inf, gradient

    return target


def _start(target: chain.Target, frame: Frame, rng: np.random.Generator) -> chain.Point:
    for _ in range(_N_STARTS):
        u = frame.start(rng.uniform(-1, 1, len(frame.center)))
        point = chain.Point(u, *target(u))
        if np.isfinite(point.logp):
            return point
    raise ValueError("The density is zero at every start. Check the priors' support.")

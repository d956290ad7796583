"""Draw from a posterior with NUTS."""

import ctypes
import threading
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import fields
from itertools import count
from types import SimpleNamespace
from typing import Any

import joblib
import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel

from pymc_cooccur.compat import nutpie_options, to_datatree
from pymc_cooccur.design.messages import check_count
from pymc_cooccur.inference.density import Density
from pymc_cooccur.inference.frames import Frame
from pymc_cooccur.posterior.fit import thinned

_FEW = 500  # draws, of the effects of which each site has its own
_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_size_t] * 5)


def sample(
    density: Density, frame: Frame, by_site: Collection[str] = (), **options: Any
) -> dict[str, xr.Dataset]:
    """The groups ``posterior`` and ``sample_stats``. ``options`` are those of `nutpie.sample`.

    A few draws of the transient variables ``by_site`` make up the group ``site_effects``.
    """
    for name in ("draws", "tune", "chains"):  # at 0, nutpie panics
        if options.get(name) is not None:
            check_count(name, options[name], 1)
    stored = density.stored
    few = _Few(options.get("draws", 1), options["chains"]) if by_site else None
    trace = _run(density, frame, stored, options, few)
    stats = trace["sample_stats"].to_dataset()
    scalars = [n for n, values in stats.items() if values.ndim == 2 and values.dtype.kind in "biuf"]
    chains = np.asarray(trace["posterior"]["x"])
    groups = {"posterior": density.posterior(chains)}
    if few:
        kept = [
            np.array([frame.parameters(u) for u in latest]) for latest in few.by_chain if latest
        ]
        # Chains start in any order, so each is known by its values.
        distances = [[np.abs(c - k[-1, stored]).sum(1).min() for k in kept] for c in chains]
        ordered = np.array([kept[i] for i in np.argmin(distances, axis=1)])
        groups["site_effects"] = density.posterior(ordered, by_site)
    return groups | {"sample_stats": stats[scalars]}


def explore(density: Density, frame: Frame, length: int, seed: int) -> np.ndarray:
    """One short chain of the whole vector, after a warm-up of the same length."""
    options = {"draws": length, "tune": length, "chains": 1, "maxdepth": 6, "seed": seed}
    trace = _run(density, frame, np.arange(len(frame.center)), options | {"progress_bar": False})
    return np.asarray(trace["posterior"]["x"])[0]


class _Few:
    """Every so many of each chain's latest positions, so that warm-up drops out.

    nutpie does not say whose draw it stores, but a chain starts and stays in one thread.
    """

    def __init__(self, n_draws: int, n_chains: int) -> None:
        self._stride = -(-n_draws * n_chains // _FEW)
        self._n_kept = max(n_draws // self._stride, 1)
        self._running: dict[int, tuple[Iterator[int], deque[np.ndarray]]] = {}
        self.by_chain: list[deque[np.ndarray]] = []

    def start_chain(self) -> None:
        latest: deque[np.ndarray] = deque(maxlen=self._n_kept)
        self._running[threading.get_ident()] = count(), latest
        self.by_chain.append(latest)

    def around(self, address: int) -> Any:
        """The C function that stores a draw, made to note it here too."""

        def store(size: int, n_stored: int, position: int, result: int, data: int) -> int:
            calls, latest = self._running[threading.get_ident()]
            if next(calls) % self._stride == 0:
                latest.append(np.frombuffer(ctypes.string_at(position, 8 * size)))
            return inner(size, n_stored, position, result, data)

        inner = _C_FUNCTION(address)
        return _C_FUNCTION(store)


def _run(
    density: Density,
    frame: Frame,
    stored: np.ndarray,
    options: dict[str, Any],
    few: _Few | None = None,
) -> xr.DataTree:
    size, callbacks = len(frame.center), density.callbacks(frame, stored)
    store = few.around(callbacks.store) if few else _C_FUNCTION(callbacks.store)

    def start(seed: int) -> np.ndarray:
        if few:
            few.start_chain()
        return frame.start(np.random.default_rng(seed).uniform(-1, 1, size))

    # What nutpie makes of a PyMC model, with our functions in place of its own.
    blank = {field.name: None for field in fields(CompiledPyMCModel)}
    ours = {
        "compiled_logp_func": SimpleNamespace(address=callbacks.logp),
        "compiled_expand_func": SimpleNamespace(address=ctypes.cast(store, ctypes.c_void_p).value),
        "user_data": callbacks.data,
        "shared_data": (callbacks, store),  # which keeps them alive
        "initial_point_func": start,
        "n_expanded": len(stored),
        "shape_info": (["x"], None, [(len(stored),)]),
        "_n_dim": size,
        "_coords": {},
    }
    compiled = CompiledPyMCModel(**blank | ours)
    options = {"cores": min(options["chains"], joblib.cpu_count()), "save_warmup": False} | options
    sampler = nutpie.sample(compiled, blocking=False, **nutpie_options(options))
    trace = None
    try:
        while trace is None and callbacks.failed_at is None:
            with suppress(TimeoutError):
                trace = sampler.wait(timeout=0.2)
    finally:
        if trace is None:  # at Ctrl-C, nutpie's own handler would pass a partial trace off as a fit
            with suppress(RuntimeError, ValueError):  # it has already stopped
                sampler.cancel()
        if callbacks.failed_at is not None:
            density(callbacks.failed_at)  # raises the error that C could not carry
            raise RuntimeError("The log density raised an error while sampling.")
    return to_datatree(trace)


def sample_with_pymc(
    model: pm.Model,
    initial: dict[str, Any],
    transient: Collection[str],
    by_site: list[str],
    **options: Any,
) -> dict[str, xr.Dataset]:
    """The same groups from `pymc.sample`, for its other samplers."""
    free = {variable.name for variable in model.free_RVs}
    defaults = {
        "initvals": {name: value for name, value in initial.items() if name in free},
        "var_names": [v.name for v in model.unobserved_RVs if v.name not in transient] + by_site,
        "compute_convergence_checks": False,
    }
    trace = to_datatree(pm.sample(model=model, **defaults | options))
    if trace["posterior"].sizes["draw"] < options["draws"]:
        raise KeyboardInterrupt
    groups = {group: trace[group].to_dataset() for group in ("posterior", "sample_stats")}
    if by_site:
        groups["site_effects"] = thinned(groups["posterior"][by_site], _FEW)
        groups["posterior"] = groups["posterior"].drop_vars(by_site)
    return groups

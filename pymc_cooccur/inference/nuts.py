"""Draw from a posterior with NUTS."""

import ctypes
from collections import deque
from collections.abc import Collection
from itertools import count
from typing import Any

import joblib
import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from pymc_cooccur.compat import nutpie_options, to_datatree
from pymc_cooccur.design.messages import check_count
from pymc_cooccur.inference.density import Density
from pymc_cooccur.inference.frames import Frame
from pymc_cooccur.posterior.fit import thinned

_FEW = 500  # draws, of the effects of which each site has its own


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
    stride = -(-options.get("draws", 1) * options["chains"] // _FEW)
    whole: list[deque[np.ndarray]] = []  # one for each chain, in the order in which they start

    def storer(*seeds: int) -> Any:
        calls, n_kept = count(), max(options.get("draws", 1) // stride, 1) if by_site else 0
        latest: deque[np.ndarray] = deque(maxlen=n_kept)  # so warm-up drops out
        whole.append(latest)

        def store(u: np.ndarray) -> dict[str, np.ndarray]:
            x = frame.parameters(u)
            if by_site and next(calls) % stride == 0:
                latest.append(x.copy())
            return {"x": x[stored]}

        return store

    trace = _run(density, frame, storer, len(stored), options)
    stats = trace["sample_stats"].to_dataset()
    scalars = [n for n, values in stats.items() if values.ndim == 2 and values.dtype.kind in "biuf"]
    chains = np.asarray(trace["posterior"]["x"])
    groups = {"posterior": density.posterior(chains)}
    if by_site:
        few = np.array(
            [next(w for w in whole if w and w[-1][stored[0]] in c[:, 0]) for c in chains]
        )
        groups["site_effects"] = density.posterior(few, by_site)
    return groups | {"sample_stats": stats[scalars]}


def explore(density: Density, frame: Frame, length: int, seed: int) -> np.ndarray:
    """One short chain of the whole vector, after a warm-up of the same length."""

    def storer(*seeds: int) -> Any:
        return lambda u: {"x": frame.parameters(u).copy()}

    options = {"draws": length, "tune": length, "chains": 1, "maxdepth": 6, "seed": seed}
    trace = _run(density, frame, storer, len(frame.center), options | {"progress_bar": False})
    return np.asarray(trace["posterior"]["x"])[0]


def _run(
    density: Density, frame: Frame, storer: Any, n_stored: int, options: dict[str, Any]
) -> xr.DataTree:
    size = len(frame.center)

    def start(seed: int) -> np.ndarray:
        return frame.start(np.random.default_rng(seed).uniform(-1, 1, size))

    def in_frame(u: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density(frame.parameters(u))
        return logp, frame.pull_back(gradient)

    def start_chain() -> Any:
        # Python sets itself up afresh for every call from one of nutpie's threads, which costs a
        # quarter of a small gradient. A claim that is never released makes it keep the set-up.
        ctypes.pythonapi.PyGILState_Ensure()
        return in_frame

    compiled = from_pyfunc(
        size,
        start_chain,
        storer,
        [np.dtype("float64")],
        [(n_stored,)],
        ["x"],
        make_initial_point_fn=start,
    )
    options = {"cores": min(options["chains"], joblib.cpu_count()), "save_warmup": False} | options
    sampler = nutpie.sample(compiled, blocking=False, **nutpie_options(options))
    try:
        return to_datatree(sampler.wait())
    except KeyboardInterrupt:  # nutpie's own handler would pass a partial trace off as a fit
        sampler.cancel()
        raise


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

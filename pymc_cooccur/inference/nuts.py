"""Draw from a posterior with NUTS."""

import ctypes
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


def sample(density: Density, frame: Frame, **options: Any) -> dict[str, xr.Dataset]:
    """The groups ``posterior`` and ``sample_stats``. ``options`` are those of `nutpie.sample`."""
    for name in ("draws", "tune", "chains"):  # at 0, nutpie panics
        if options.get(name) is not None:
            check_count(name, options[name], 1)
    size, stored = len(frame.center), density.stored

    def start(seed: int) -> np.ndarray:
        return frame.start(np.random.default_rng(seed).uniform(-1, 1, size))

    def in_frame(u: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density(frame.parameters(u))
        return logp, frame.pull_back(gradient)

    def store(u: np.ndarray) -> dict[str, np.ndarray]:
        return {"x": frame.parameters(u)[stored]}

    def start_chain() -> Any:
        # Python sets itself up afresh for every call from one of nutpie's threads, which costs a
        # quarter of a small gradient. A claim that is never released makes it keep the set-up.
        ctypes.pythonapi.PyGILState_Ensure()
        return in_frame

    compiled = from_pyfunc(
        size,
        start_chain,
        lambda *seeds: store,
        [np.dtype("float64")],
        [stored.shape],
        ["x"],
        make_initial_point_fn=start,
    )
    options = {"cores": min(options["chains"], joblib.cpu_count()), "save_warmup": False} | options
    sampler = nutpie.sample(compiled, blocking=False, **nutpie_options(options))
    try:
        trace = to_datatree(sampler.wait())
    except KeyboardInterrupt:  # nutpie's own handler would pass a partial trace off as a fit
        sampler.cancel()
        raise
    stats = trace["sample_stats"].to_dataset()
    scalars = [n for n, values in stats.items() if values.ndim == 2 and values.dtype.kind in "biuf"]
    return {
        "posterior": density.posterior(np.asarray(trace["posterior"]["x"])),
        "sample_stats": stats[scalars],
    }


def sample_with_pymc(
    model: pm.Model, initial: dict[str, Any], transient: list[str], **options: Any
) -> dict[str, xr.Dataset]:
    """The same groups from `pymc.sample`, for its other samplers."""
    free = {variable.name for variable in model.free_RVs}
    defaults = {
        "initvals": {name: value for name, value in initial.items() if name in free},
        "var_names": [v.name for v in model.unobserved_RVs if v.name not in transient],
        "compute_convergence_checks": False,
    }
    trace = to_datatree(pm.sample(model=model, **defaults | options))
    if trace["posterior"].sizes["draw"] < options["draws"]:
        raise KeyboardInterrupt
    return {group: trace[group].to_dataset() for group in ("posterior", "sample_stats")}

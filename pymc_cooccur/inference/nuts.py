"""Draw from a posterior with NUTS."""

import ctypes
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from pymc_cooccur._compat import nutpie_options, to_datatree
from pymc_cooccur.inference.density import Density


@dataclass(frozen=True)
class Frame:
    """Where chains start and how they see the parameters: as ``center + root @ u``.

    Without a ``root``, u is the parameters themselves. Each chain starts with u moved by up to
    ``jitter``.
    """

    center: np.ndarray
    root: np.ndarray | None = None
    jitter: Any = 1.0


def sample(density: Density, frame: Frame, **options: Any) -> dict[str, xr.Dataset]:
    """The groups ``posterior`` and ``sample_stats``. ``options`` are those of `nutpie.sample`."""
    center, root, stored = frame.center, frame.root, density.stored

    def start(seed: int) -> np.ndarray:
        offset = np.random.default_rng(seed).uniform(-1, 1, len(center)) * frame.jitter
        return center + offset if root is None else offset

    def through_root(u: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density(center + np.dot(root, u))  # type: ignore[arg-type]
        return logp, np.dot(gradient, root)  # type: ignore[arg-type]

    def store(u: np.ndarray) -> dict[str, np.ndarray]:
        return {"x": (u if root is None else center + root @ u)[stored]}

    def start_chain() -> Any:
        # Python sets itself up afresh for every call from one of nutpie's threads, which costs a
        # quarter of a small gradient. A claim that is never released makes it keep the set-up.
        ctypes.pythonapi.PyGILState_Ensure()
        return density if root is None else through_root

    compiled = from_pyfunc(
        len(center),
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

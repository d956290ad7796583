"""Chicago's M3 with group effects and a site factor: beside NumPyro, and at more sites."""

import warnings

import numpy as np

import pymc_cooccur as co
from benchmarks.cooccurrence import m3
from benchmarks.measure import ABSENT, beside, clock, efficiency, fastest, in_new_process, peak_gb
from pymc_cooccur.inference.density import Density

KINDS = {"coefficients": slice(35), "SDs": slice(35, 47)}


def mixed(**arguments):
    return m3(
        colonization="~ URB + (1 | site)",
        extinction="~ URB + (1 | site)",
        detection="~ (1 | site) + (1 | season)",
        n_factors=1,
        sample_kwargs={"cores": 1},
        **arguments,
    )


def figures(draws, times):
    by_kind = {kind: efficiency(draws[..., s], times["cpu_seconds"]) for kind, s in KINDS.items()}
    return by_kind | {"means": draws.mean((0, 1)).tolist(), "sds": draws.std((0, 1)).tolist()}


def our_fit(seed):
    X, y = co.datasets.fetch_chicago()
    with clock() as times:
        model = mixed(random_state=seed).fit(X, y)
    return figures(model.fit_.quantities(extended=False)[1], times) | {
        "max_r_hat": model.summary(extended=True)["r_hat"].max(),
        "warnings": len(model.problems_),
        "peak_gb": peak_gb(),
    }


def numpyro_fit():
    try:
        from benchmarks.peers import numpyro_mixed
    except ImportError:
        return ABSENT
    X, y = co.datasets.fetch_chicago()
    with clock() as times:
        draws = numpyro_mixed.sample(X, y)
    return figures(draws, times)


def chicago():
    """Each fit is the first in its process."""
    Density(mixed().build_model(*co.datasets.fetch_chicago()), {})  # warms the disk cache
    ours, peer = in_new_process("mixed.our_fit", 1), in_new_process("mixed.numpyro_fit")
    means, sds = np.array(ours.pop("means")), ours.pop("sds")
    if "means" in peer:
        distance = np.abs((peer["means"] - means) / sds).max()  # evidence that it is the same model
        peer = {kind: beside(ours[kind], peer[kind]) for kind in KINDS}
        peer["largest_difference_in_sds"] = distance
    return {"ours": ours, "NumPyro": peer}


def one_size(copies):
    """One gradient and a short fit, with Chicago's sites repeated."""
    warnings.simplefilter("ignore", co.ConvergenceWarning)
    X, y = co.datasets.fetch_chicago()
    rows = np.tile(np.arange(len(X)), copies)
    X, y = X.iloc[rows].reset_index(drop=True), y[rows].assign_coords(site=np.arange(len(rows)))
    model = mixed(chains=1, draws=100, tune=150, random_state=0)
    density = Density(model.build_model(X, y), {})
    point = np.random.default_rng(0).normal(0, 0.3, len(density.start))
    result = {"gradient_ms": 1e3 * fastest(lambda: density(point), 100)}
    with clock() as times:
        model.fit(X, y)
    return result | {"short_fit_cpu_seconds": times["cpu_seconds"], "peak_gb": peak_gb()}


def growth():
    in_new_process("mixed.one_size", 1)  # compiles
    return {f"{n} x sites": in_new_process("mixed.one_size", n) for n in (1, 10)}

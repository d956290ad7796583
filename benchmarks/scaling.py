"""How time and memory grow with sites, seasons and species."""

import warnings

import numpy as np
import pandas as pd

import pymc_cooccur as co
from benchmarks.measure import clock, fastest, in_new_process, peak_gb
from pymc_cooccur.inference.density import Density


def one_size(n_sites, n_seasons, n_species, fit):
    """One gradient and, if asked, a short NUTS fit, of a Chicago-like study."""
    warnings.simplefilter("ignore", co.ConvergenceWarning)
    X, y, _ = co.datasets.make_dynamic_cooccurrence(
        n_sites, n_seasons, 4, n_species, random_state=0
    )
    model = co.DynamicCooccurrence(chains=1, draws=100, tune=150, random_state=0, progressbar=False)
    density = Density(model.build_model(X, y), {})
    point = np.random.default_rng(0).normal(0, 0.3, len(density.start))
    density(point)
    result = {
        "gradient_ms": 1e3
        * fastest(lambda: density(point), 100 if n_sites * n_species < 500 else 3)
    }
    if fit:
        with clock() as times:
            model.fit(X, y)
        result["short_fit_cpu_seconds"] = times["cpu_seconds"]
    return result | {"peak_gb": peak_gb()}


def run():
    sizes = {f"{n} x sites": (103 * n, 13, 3, True) for n in (1, 10, 100)}
    sizes["10 x seasons"] = 103, 130, 3, True
    sizes |= {f"{n} species": (103, 13, n, False) for n in range(2, 11)}
    in_new_process("scaling.one_size", *sizes["1 x sites"])  # compiles
    return {name: in_new_process("scaling.one_size", *size) for name, size in sizes.items()}


def million_cells():
    X, y, _ = co.datasets.make_dynamic_cooccurrence(random_state=0)
    model = co.DynamicCooccurrence(method="ml", random_state=0).fit(X, y).thin(100)
    cells = pd.DataFrame({"URB": np.random.default_rng(0).normal(0, 1.5, 10**6)})
    with clock() as times:
        model.predict_stationary(cells)
    return times | {"draws": 100, "peak_gb": peak_gb()}

"""The two co-occurrence estimators, beside NumPyro, JAGS, scan and unmarked."""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import pymc_cooccur as co
from benchmarks.measure import ABSENT, beside, clock, efficiency, fastest, in_new_process, peak_gb
from benchmarks.peers import r, scan
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.inference.density import Density
from pymc_cooccur.study.simulation import blank_survey


def m3(**arguments):
    coyote = {"Opossum|Coyote": "~ 1", "Raccoon|Coyote": "~ 1"}
    return co.DynamicCooccurrence(detection_interactions=coyote, progressbar=False, **arguments)


def m3_fit(seed):
    X, y = co.datasets.fetch_chicago()
    with clock() as times:
        model = m3(random_state=seed).fit(X, y)
    draws = model.fit_.quantities()[1]
    return times | efficiency(draws, times["cpu_seconds"]) | {"means": draws.mean((0, 1)).tolist()}


def numpyro_fit():
    try:
        from benchmarks.peers import numpyro_m3
    except ImportError:
        return ABSENT
    X, y = co.datasets.fetch_chicago()
    with clock() as times:
        draws = numpyro_m3.sample(X, y)
    return efficiency(draws, times["cpu_seconds"]) | {"means": draws.mean((0, 1)).tolist()}


def chicago():
    """Each fit is the first in its process, and ours keeps as many draws as NumPyro's."""
    m3_fit(0)  # warms the disk cache
    fits = [in_new_process("cooccurrence.m3_fit", seed) for seed in (1, 2, 3)]
    ours = sorted(fits, key=lambda fit: fit["ess_per_cpu_second"])[1]
    means, results = np.array(ours.pop("means")), {"ours (median of 3)": ours}
    peers = {
        "NumPyro": in_new_process("cooccurrence.numpyro_fit"),
        "JAGS": r.jags_m3(*co.datasets.fetch_chicago()),
    }
    for name, peer in peers.items():
        if "means" in peer:  # evidence that it is the same model
            peer["median_difference_in_means"] = np.median(np.abs(peer.pop("means") - means))
        results[name] = beside(ours, peer)
    return results


def gradient():
    X, y = co.datasets.fetch_chicago()
    ours, peer = Density(m3().build_model(X, y), {}), Density(scan.m3(X, y), {})
    point = np.random.default_rng(0).normal(0, 0.5, 35)
    for mine, theirs in zip(ours(point), peer(point), strict=True):
        np.testing.assert_allclose(mine, theirs, rtol=1e-8)
    with threadpool_limits(1):
        fused, scanned = fastest(lambda: ours(point), 1000), fastest(lambda: peer(point), 100)
    return {"ours_ms": 1e3 * fused, "scan_ms": 1e3 * scanned, "ratio": scanned / fused}


def mesocarnivores():
    warnings.simplefilter("ignore", co.ConvergenceWarning)  # about the skewed housing density
    X, y = co.datasets.fetch_mesocarnivores()
    model = co.LogLinearCooccurrence(
        occupancy="~ HDens_5km", detection="~ Trail", method="ml", random_state=0
    )
    ours = {"loglik": model.fit(X, y).loglik_, "cpu_seconds": fastest(lambda: model.fit(X, y), 3)}
    peer = r.occumulti(X, y, model.summary()["estimate"].to_numpy())
    if peer is not ABSENT:
        peer["ratio"] = peer["cpu_seconds"] / ours["cpu_seconds"]
    return {"ours": ours, "unmarked": peer}


def twelve_species():
    model, rng = co.LogLinearCooccurrence(method="ml", random_state=0), np.random.default_rng(0)
    X, y = blank_survey(1000, 1, 4, list("ABCDEFGHIJKL"))
    X["cover"] = rng.normal(size=1000)
    truth = {key: rng.normal(0, 0.3) for key in model.specify(Survey.of(X, y + 1)).spec.index}
    y = co.simulate(model, truth, X, y, random_state=0)
    with clock() as times:
        model.fit(X, y)
    return times | {
        "peak_gb": peak_gb(),
        "coefficients": model.n_parameters_,
        "warnings": len(model.problems_),
    }

"""How often is an interaction found where sites differ in a way that nobody measured?

``python -m benchmarks.confounding`` simulates three species at Chicago's size, with code that
shares nothing with the likelihood, and fits each study with and without site effects.
"""

import argparse
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

import pymc_cooccur as co
from pymc_cooccur.study.runner import Journal, run

N_SITES, N_SEASONS, N_VISITS = 103, 13, 4
ARRIVAL, STAY, DETECTION = np.array([[-1.0, -1.2, -0.8], [1.0, 0.8, 1.2], [0.0, -0.3, 0.3]])
REAL = [("colonization_interactions", "sp0|sp1"), ("extinction_interactions", "sp2|sp0")]

# The SD of the sites' quality, its form, and the size of the two interactions in REAL.
SCENARIOS = {
    "none": (0.0, "lasting", 0),
    "moderate": (0.5, "lasting", 0),
    "strong": (1.0, "lasting", 0),
    "moderate, with interactions": (0.5, "lasting", 1),
    "strong, drifting": (1.0, "drifting", 0),
    "strong, two kinds of site": (1.0, "two kinds", 0),
}


def quality(form, rng):
    """``(season, site, 1)``, with unit variance. It adds to every logit of every species."""
    noise = rng.standard_normal((N_SEASONS, N_SITES, 1))
    if form == "drifting":
        for t in range(1, N_SEASONS):
            noise[t] = 0.8 * noise[t - 1] + 0.6 * noise[t]
        return noise
    return np.broadcast_to(np.sign(noise[0]) if form == "two kinds" else noise[0], noise.shape)


def simulate(sd, form, size, rng):
    good = sd * quality(form, rng)
    y = np.empty((N_SITES, N_SEASONS, N_VISITS, 3))
    z = rng.logistic(size=(N_SITES, 3)) < good[0]
    for t in range(N_SEASONS):
        y[:, t] = z[:, None] * rng.binomial(1, expit(DETECTION + good[t])[:, None], y[:, t].shape)
        arrives, stays = ARRIVAL + good[t], STAY + good[t]
        arrives[:, 0] += size * z[:, 1]
        stays[:, 2] -= size * z[:, 0]
        z = rng.logistic(size=z.shape) < np.where(z, stays, arrives)
    return y


def study(scenario, seed):
    y = simulate(*SCENARIOS[scenario], np.random.default_rng(seed))
    rates = dict.fromkeys(("colonization", "extinction", "detection"), "~ (1 | site)")
    short = {"draws": 800, "chains": 1, "sample_kwargs": {"adaptation": "diag"}}
    models = {
        "plain": co.DynamicCooccurrence(method="map", draws=2),
        "mixed": co.DynamicCooccurrence(**rates, n_factors=1, **short),
    }
    rows = []
    # Only the intervals are needed, so the pointwise log-likelihood is skipped.
    skip = mock.patch("pymc_cooccur.inference.fitting.pointwise", return_value=xr.Dataset())
    with skip, warnings.catch_warnings():
        warnings.simplefilter("ignore", co.ConvergenceWarning)
        for name, model in models.items():
            table = model.set_params(random_state=seed, progressbar=False).fit(None, y).summary()
            for (process, term, _), row in table.iterrows():
                if process.endswith("interactions"):
                    real = bool(SCENARIOS[scenario][2]) and (process, term) in REAL
                    found = row["lower"] > 0 or (row["upper"] < 0 and not real)
                    r_hat = float(row.get("r_hat", 1))
                    rows.append([scenario, name, real, bool(found), row["estimate"], r_hat])
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=30)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--checkpoint", help="a file to resume from")
    arguments = parser.parse_args()
    tasks = {f"{s} {i}": (s, i) for s in SCENARIOS for i in range(arguments.studies)}
    journal = arguments.checkpoint and Journal(arguments.checkpoint, "confounding", 0)
    results = run(study, tasks, arguments.jobs, True, journal).values()
    columns = ["scenario", "model", "real", "found", "estimate", "r_hat"]
    table = pd.DataFrame([row for rows in results for row in rows], columns=columns)
    by = table.groupby(["scenario", "real", "model"], sort=False)
    how = {"found": ["sum", "size", "mean"], "estimate": "mean", "r_hat": ["median", "max"]}
    print(by.agg(how).round(3).to_string())


if __name__ == "__main__":
    main()

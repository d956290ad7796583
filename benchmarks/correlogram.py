"""How often does ``check_space`` fail, on independent sites and on sites that share a field?

``python -m benchmarks.correlogram`` simulates three species at 200 sites in a 5 km square, with
code that shares nothing with the likelihood, and fits each study without spatial factors.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit

import pymc_cooccur as co

N_SITES, SIDE = 200, 5000
# The SD of a site quality on every species' logit, and the distance at which 5% of its correlation
# is left.
SCENARIOS = {"independent": (1.5, 1e-9), "range 500 m": (1.5, 500), "range 2 km": (1.5, 2000)}


def p_value(sd, reach, seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, SIDE, (N_SITES, 2))
    root = np.linalg.cholesky(np.exp(-3 * cdist(places, places) / reach))
    quality = sd * root @ rng.normal(size=N_SITES)
    hill = np.sin(places[:, 0] / 800) + np.cos(places[:, 1] / 800)  # smooth, but in the model
    logits = np.outer(hill, [1, -1, 0.5]) + quality[:, None] + [0.5, 0, -0.5]
    y = (rng.random(logits.shape) < expit(logits))[:, None] & (rng.random((N_SITES, 3, 3)) < 0.5)
    X = pd.DataFrame({"east": places[:, 0], "north": places[:, 1], "hill": hill})
    model = co.LogLinearCooccurrence(occupancy="~ hill", method="map", draws=50, random_state=seed)
    with warnings.catch_warnings(action="ignore", category=co.ConvergenceWarning):
        model.fit(X, y)
    return model.check_space(("east", "north"), n_draws=200, random_state=seed).p_value


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100)
    n = parser.parse_args().studies
    for name, scenario in SCENARIOS.items():
        p = np.array([p_value(*scenario, seed) for seed in range(n)])
        print(f"{name}: {(p < 0.05).sum()} of {n} fail; mean p {p.mean():.2f}", flush=True)


if __name__ == "__main__":
    main()

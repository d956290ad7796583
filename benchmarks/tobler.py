"""Rerun the three simulation studies of Tobler et al. (2019): ``python -m benchmarks.tobler``."""

import argparse
import warnings

import numpy as np
import pandas as pd

import pymc_cooccur as co
from pymc_cooccur.study.runner import Journal, run

# The species; the sites of studies 1 and 3; those of study 2; replicates; and draws
SIZES = {
    "small": ([10], 500, [50, 125, 250, 500, 1000, 2000], 2, 150),
    "paper": ([10, 20, 40], 1000, [50, 100, 250, 500, 1000, 2000], 50, 1000),
}


def one_fit(n_species, n_sites, n_factors, detection, replicate, draws):
    covariates = detection != "~ 1"
    X, y, truth = co.datasets.make_jsdm(
        n_sites, n_species, detection_covariates=covariates, random_state=replicate
    )
    settings = {
        "draws": draws,
        "tune": 150,
        "chains": 2,
        "progressbar": False,
        "sample_kwargs": {"cores": 1},
    }
    model = co.LatentVariableJSDM(
        n_factors=n_factors, detection=detection, random_state=replicate, **settings
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # convergence is reported in the table
        summary = model.fit(X, y).summary(extended=True).reindex(truth.index)
    result = {
        "residual variance": float(model.residual_variance()["mean"]),
        "R-hat": summary["r_hat"].max(),
    }
    for name, process in (("R", "correlation"), ("beta", "occupancy")):
        estimate = summary["estimate"][process]
        result[f"RMSE of {name}"] = np.sqrt(((estimate - truth[process]) ** 2).mean())
        result[f"slope of {name}"] = np.polyfit(truth[process], estimate, 1)[0]
    return result


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tobler", description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="small", help="'paper' needs a cluster")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--checkpoint", help="a file to resume from")
    arguments = parser.parse_args()
    communities, n_sites, site_counts, n_replicates, draws = SIZES[arguments.size]

    settings = {}
    for S in communities:
        for n in (S // 10, S // 5, 3 * S // 10, S // 2, 4 * S // 5):
            settings["factors", S, n] = S, n_sites, n, "~ 1"
        for n in site_counts:
            settings["sites", S, n] = S, n, S // 2, "~ 1"
        for label, detection in (("modelled", "~ x1 + effort"), ("ignored", None)):
            settings["detection", S, label] = S, n_sites, S // 2, detection
    fits = {
        (*key, r): (*setting, r, draws)
        for key, setting in settings.items()
        for r in range(n_replicates)
    }
    journal = Journal(arguments.checkpoint, "tobler", 0) if arguments.checkpoint else None
    results = run(
        one_fit, {repr(task): task for task in fits.values()}, arguments.jobs, True, journal
    )

    table = pd.DataFrame(
        [results[repr(task)] for task in fits.values()], pd.MultiIndex.from_tuples(fits)
    )
    for study in ("factors", "sites", "detection"):
        groups = (
            table.loc[study]
            .rename_axis(["species", study, "replicate"])
            .groupby(level=[0, 1], sort=False)
        )
        print(
            groups.mean().assign(**{"R-hat": groups["R-hat"].max()}).round(3).to_string(),
            end="\n\n",
        )


if __name__ == "__main__":
    main()

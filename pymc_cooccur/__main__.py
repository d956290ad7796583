"""A demonstration that needs no data and no network: ``python -m pymc_cooccur``."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import pymc_cooccur as co


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m pymc_cooccur",
        description="Simulate a Chicago-like study, fit it, and compare with the truth.",
    )
    parser.add_argument(
        "--figure",
        type=Path,
        default=Path("pymc_cooccur_demo.png"),
        help="where to save the figure",
    )
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not arguments.figure.parent.is_dir():
        parser.error(f"the folder {arguments.figure.parent} does not exist")

    X, y, truth = co.datasets.make_dynamic_cooccurrence(random_state=arguments.seed)
    print("Simulated {} sites, {} seasons, {} visits and {} species.".format(*y.shape))
    print("Fitting.", flush=True)
    model = co.DynamicCooccurrence(draws=1000, random_state=arguments.seed).fit(X, y)

    table = model.summary()[["estimate", "lower", "upper", "r_hat"]]
    table.insert(0, "truth", truth)
    print(table.round(2).to_string())
    covered = table["truth"].between(table["lower"], table["upper"])
    print(f"\n{covered.sum()} of {len(table)} true values lie in their 95% intervals.")

    figure = Figure(figsize=(7, 9), layout="constrained")
    co.plots.coefficients(model, truth=truth, ax=figure.subplots())
    figure.savefig(arguments.figure, dpi=150)
    print(f"Saved {arguments.figure}")


if __name__ == "__main__":
    main()

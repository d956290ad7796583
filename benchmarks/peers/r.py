"""Run the R peers, where they are installed. Data go back and forth as files of doubles."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import ABSENT, efficiency

HERE = Path(__file__).parent


def run(package, script, arrays, *arguments):
    """The vector that a script writes, or None if R or the package is absent."""
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.r_[array.ndim, array.shape, np.ravel(array, order="F")].tofile(Path(folder, name))
        for name in ("exchange.R", "m3.jags"):
            shutil.copy(HERE / name, folder)
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        command = ["Rscript", HERE / script, *map(str, arguments)]
        subprocess.run(command, cwd=folder, env=one_thread, stdout=subprocess.DEVNULL, check=True)
        return np.fromfile(Path(folder, "result"))


def jags_m3(X, y, iterations=6000):
    """One chain, timed without its warm-up. It takes about ten minutes."""
    result = run("rjags", "jags.R", {"y": y.values, "urb": X["URB"].to_numpy()}, iterations)
    if result is None:
        return ABSENT
    draws = result[1:].reshape(35, iterations).T[None]
    return efficiency(draws, result[0]) | {"means": draws.mean((0, 1))}


def occumulti(X, y, ours):
    arrays = {"y": y.values, "x": X[["HDens_5km", "Trail"]].values, "ours": ours}
    result = run("unmarked", "occumulti.R", arrays)
    names = "cpu_seconds", "loglik", "loglik_when_started_from_ours"
    return ABSENT if result is None else dict(zip(names, result, strict=True))


def spoccupancy(X, y, occupancy, detection, n_factors, iterations):
    """One chain, of which the first quarter is burn-in."""
    arrays = {"y": y.transpose("species", "site", "visit").values, "x": X.values}
    arrays |= {"date": y["date"].values} if "date" in y.coords else {}
    result = run(
        "spOccupancy",
        "spoccupancy.R",
        arrays,
        ",".join(X),
        occupancy,
        detection,
        n_factors,
        iterations,
    )
    if result is None:
        return ABSENT
    loadings = result[1:].reshape(n_factors, y.sizes["species"], -1).T
    theta = loadings / np.sqrt(np.pi**2 / 3 + (loadings**2).sum(-1, keepdims=True))  # a logit link
    first, second = np.triu_indices(theta.shape[1], 1)
    return efficiency((theta @ theta.mT)[None, :, first, second], result[0], quantile=0.05)

"""Clocks, memory and effective sample sizes, measured the same way for us and the peers."""

import json
import resource
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ABSENT = {"absent": "not installed"}


def in_new_process(function, *arguments):
    """Call ``"module.function"`` of this package in a fresh interpreter; arguments are literals."""
    module, name = function.split(".")
    imports = f"import json; from benchmarks.{module} import {name}"
    call = f"{imports}; print(json.dumps({name}(*{arguments!r})))"
    done = subprocess.run(
        [sys.executable, "-c", call], cwd=ROOT, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


@contextmanager
def clock():
    """Yields a dict that holds the times afterwards."""
    times, wall, cpu = {}, time.perf_counter(), time.process_time()
    yield times
    times.update(seconds=time.perf_counter() - wall, cpu_seconds=time.process_time() - cpu)


def fastest(function, repeats):
    """The least CPU seconds of a call, as the mean of the best of five batches."""
    batches = []
    for _ in range(5):
        with clock() as times:
            for _ in range(repeats):
                function()
        batches.append(times["cpu_seconds"] / repeats)
    return min(batches)


def peak_gb():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def efficiency(draws, cpu_seconds, quantile=0.0):
    """For draws ``(chain, draw, quantity)``: a quantile of bulk ESS, and that per CPU second."""
    from pymc_cooccur.posterior.summaries import mixing

    table = mixing(draws)
    ess = table["ess_bulk"].quantile(quantile)
    return {
        "cpu_seconds": cpu_seconds,
        "ess": ess,
        "ess_per_cpu_second": ess / cpu_seconds,
        "max_r_hat": table["r_hat"].max(),
    }


def beside(ours, peer):
    """The peer's figures, and how many times its effective draws a second we get."""
    return (
        peer
        if "absent" in peer
        else peer | {"ratio": ours["ess_per_cpu_second"] / peer["ess_per_cpu_second"]}
    )

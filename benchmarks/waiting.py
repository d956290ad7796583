"""The waits that are not sampling. Imports are one of them, so they happen inside the clock."""

import os
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from functools import wraps

from benchmarks.measure import ROOT, clock, in_new_process


def until_sampling():
    """Seconds from the first import to the sampler's start, and the overhead of a second fit."""
    started = time.perf_counter()
    import nutpie

    import pymc_cooccur as co
    from benchmarks.cooccurrence import m3

    sample, starts = nutpie.sample, []

    @wraps(sample)
    def noting_the_start(*arguments, **options):
        starts.append(time.perf_counter())
        return sample(*arguments, **options)

    nutpie.sample = noting_the_start
    X, y = co.datasets.fetch_chicago()
    m3(draws=500).fit(X, y)
    again = time.perf_counter()
    with clock() as times:
        m3().fit(X[:80], y[:80])
    return {
        "new_process_seconds_to_sampling": starts[0] - started,
        "second_fit_seconds_to_sampling": starts[1] - again,
        "cores_busy": times["cpu_seconds"] / times["seconds"],
    }


def after_ctrl_c():
    import pymc_cooccur as co
    from benchmarks.cooccurrence import m3

    X, y = co.datasets.fetch_chicago()
    m3(draws=500).fit(X, y)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs start deaf to it
    threading.Timer(3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with clock() as times, suppress(KeyboardInterrupt):
        m3(draws=50_000).fit(X, y)
    return {"seconds_to_stop_after_ctrl_c": times["seconds"] - 3}


def _python(*arguments, root, folder, **environment):
    """The times of a new interpreter, with those of any compiler that it starts."""

    def cpu_seconds():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    environment = os.environ | {"PYTHONPATH": str(root)} | environment
    before, command = cpu_seconds(), [sys.executable, *arguments]
    with clock() as times:
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return times | {"cpu_seconds": cpu_seconds() - before}


def cold_start(root=ROOT):
    """The demonstration with no compiled code at hand, and again. ``root`` is any checkout."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        return {
            name: _python("-m", "pymc_cooccur", root=root, folder=folder, **caches)
            for name in ("cold_demonstration", "warm_demonstration")
        }


def first_reading(root=ROOT):
    """Importing the package and reading a small table, at the best of three tries."""
    with tempfile.TemporaryDirectory() as folder:
        with open(os.path.join(folder, "visits.csv"), "w") as file:
            file.write("site,visit,fox\nA,1,1\nA,2,0\nB,1,0\nB,2,1\n")
        columns = "site='site', visit='visit', species=['fox']"
        code = f"import pymc_cooccur as co; co.read_detections('visits.csv', {columns})"
        tries = [_python("-c", code, root=root, folder=folder) for _ in range(3)]
    return {"import_and_read": min(tries, key=lambda times: times["cpu_seconds"])}


def run():
    stop = in_new_process("waiting.after_ctrl_c")  # which also warms the disk cache
    return in_new_process("waiting.until_sampling") | stop | first_reading() | cold_start()

"""The waits that are not sampling. Imports are one of them, so they happen inside the clock."""

import os
import signal
import threading
import time
from contextlib import suppress
from functools import wraps

from benchmarks.measure import clock, in_new_process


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


def run():
    stop = in_new_process("waiting.after_ctrl_c")  # which also warms the disk cache
    return in_new_process("waiting.until_sampling") | stop

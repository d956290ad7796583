"""Time and peak memory of `read_camera_records`, each size in a fresh process.

Run with `python benchmarks/reading.py`. The records are spread over 2,000 stations, 40 species and
a year, with times to the second. Peak memory is the whole process's, imports included.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

SIZES = (500_000, 1_000_000, 5_000_000)
N_STATIONS, N_SPECIES, N_DAYS = 2000, 40, 364
BATCH = 100_000


def write_survey(folder, n_records):
    """Write camtrapR's two tables; return the number of weeks with a detection."""
    rng = np.random.default_rng(0)
    stations = pa.array([f"Station{i:04}" for i in range(N_STATIONS)])
    species = pa.array([f"Genus species{i:02}" for i in range(N_SPECIES)])
    period = {"Setup_date": "2023-01-01", "Retrieval_date": "2023-12-30"}
    cameras = {"Station": stations} | {name: [day] * N_STATIONS for name, day in period.items()}
    pyarrow.csv.write_csv(pa.table(cameras), folder / "cameras.csv")

    seen = np.zeros((N_STATIONS, N_DAYS // 7, N_SPECIES), dtype=bool)
    with open(folder / "records.csv", "wb") as file:
        for first in range(0, n_records, BATCH):
            where, what, when = (
                rng.integers(n, size=BATCH) for n in (N_STATIONS, N_SPECIES, N_DAYS * 86_400)
            )
            seen[where, when // (7 * 86_400), what] = True
            batch = {
                "Station": stations.take(where),
                "Species": species.take(what),
                "DateTimeOriginal": np.datetime64("2023-01-01T00:00:00") + when,
                "FileName": [f"IMG_{i:08}.JPG" for i in range(first, first + BATCH)],
            }
            options = pyarrow.csv.WriteOptions(include_header=first == 0)
            pyarrow.csv.write_csv(pa.table(batch), file, options)
    return int(seen.sum())


def measure(folder):
    from pymc_cooccur.io import read_camera_records

    start, cpu_start = time.perf_counter(), time.process_time()
    _, y = read_camera_records(folder / "records.csv", folder / "cameras.csv")
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    unit = 1 if sys.platform == "darwin" else 1024
    return {
        "seconds": round(seconds, 2),
        "cpu_seconds": round(cpu_seconds, 2),
        "peak_gb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9, 2),
        "detections": int(y.sum()),
    }


def run(sizes=SIZES) -> dict:
    """The figures for each number of records."""
    results = {}
    for n_records in sizes:
        with tempfile.TemporaryDirectory() as folder:
            expected = write_survey(Path(folder), n_records)
            output = subprocess.check_output([sys.executable, __file__, folder])
        results[n_records] = json.loads(output)
        if results[n_records].pop("detections") != expected:
            raise RuntimeError(f"The detections in {n_records:,} records were misread.")
    return results


if __name__ == "__main__":
    print(json.dumps(measure(Path(sys.argv[1])) if sys.argv[1:] else run(), indent=2))

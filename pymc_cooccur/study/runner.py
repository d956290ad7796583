"""Run many tasks through joblib, with a progress bar and a file to resume from."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from tqdm import tqdm


def run(
    function: Callable[..., Any],
    tasks: Mapping[Any, tuple[Any, ...]],
    n_jobs: int | None,
    progressbar: bool,
    journal: "Journal | None" = None,
) -> dict[Any, Any]:
    """``function(*arguments)`` for each task. With a journal, keys are text and results JSON."""
    results = {
        key: value for key, value in (journal.results if journal else {}).items() if key in tasks
    }
    calls = [
        delayed(_keyed)(key, function, args) for key, args in tasks.items() if key not in results
    ]
    with tqdm(total=len(tasks), initial=len(results), unit="fit", disable=not progressbar) as bar:
        for key, result in Parallel(n_jobs, return_as="generator_unordered")(calls):
            results[key] = result
            if journal:
                journal.add(key, result)
            bar.update()
    return {key: results[key] for key in tasks}


def _keyed(key: Any, function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, Any]:
    return key, function(*arguments)


class Journal:
    """A file of JSON lines: first the study's fingerprint and seed, then each finished task.

    ``seed`` is used for a new file. An existing file keeps its own, so that a study with
    ``random_state=None`` resumes too.
    """

    def __init__(self, path: str | os.PathLike[str], fingerprint: str, seed: int) -> None:
        self.path, self.seed = Path(path).expanduser(), seed
        self.results: dict[str, Any] = {}
        if not self.path.exists() or not self.path.stat().st_size:
            self._append({"pymc_cooccur_study": 1, "fingerprint": fingerprint, "seed": seed})
            return
        *lines, unfinished = self.path.read_bytes().split(b"\n")
        try:
            header, *records = map(json.loads, lines)
            same, self.seed = header["fingerprint"] == fingerprint, header["seed"]
            self.results = dict(records)
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{self.path} is not a study's checkpoint. Choose another path."
            ) from None
        if not same:
            raise ValueError(
                f"{self.path} belongs to a study with another model, truth, covariates or "
                "random_state. Choose another path, or delete the file to start again."
            )
        os.truncate(self.path, self.path.stat().st_size - len(unfinished))

    def add(self, key: str, result: Any) -> None:
        self._append([key, result])

    def _append(self, record: Any) -> None:
        with self.path.open("ab") as file:
            file.write(json.dumps(record).encode() + b"\n")

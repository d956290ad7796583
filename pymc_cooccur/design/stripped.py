"""Find the site labels that scikit-learn took off ``X`` or ``y`` before it called an estimator.

A transformer hands on a bare array, and ``cross_val_predict`` makes one of ``y``. Nothing in such
an array tells a right order from a wrong one, but the calls that are still running hold the
originals. They serve only to warn: no result depends on them.
"""

import inspect
from collections.abc import Iterator

import pandas as pd

from pymc_cooccur.design.inputs import site_index


def given_to_sklearn() -> Iterator[tuple[pd.Index, pd.Index]]:
    """The indexes of ``X`` and ``y`` in each call of scikit-learn that led here and has both."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if not frame.f_globals.get("__name__", "").startswith("sklearn."):
            continue
        # A decorator's dict of the arguments still has those that the function has replaced.
        local = dict(frame.f_locals)
        for given in (local, *(value for value in local.values() if isinstance(value, dict))):
            rows, labels = site_index(given.get("X")), site_index(given.get("y"))
            if rows is not None and labels is not None and len(rows) == len(labels):
                yield rows, labels

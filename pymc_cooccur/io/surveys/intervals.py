"""Arithmetic on intervals of time, held as rows of `start`, `end` and `last`, in seconds.

`end` is exclusive. `last` is the last second at which a record belongs to the interval: a photo
taken at the very moment of retrieval counts, but one at the midnight after the final day does not.
"""

import numpy as np
import pandas as pd


def intervals(
    start: np.ndarray, end: np.ndarray, last: np.ndarray, **labels: np.ndarray
) -> pd.DataFrame:
    frame = pd.DataFrame({"start": start, "end": end, "last": last, **labels}).astype(np.int64)
    return frame[frame["start"] < frame["end"]]


def clip(frame: pd.DataFrame, start: np.ndarray | float, end: np.ndarray | float) -> pd.DataFrame:
    """The parts of the intervals that lie within the given bounds."""
    return intervals(
        np.maximum(frame["start"].to_numpy(), start),
        np.minimum(frame["end"].to_numpy(), end),
        np.minimum(frame["last"].to_numpy(), end - 1),
        row=frame["row"].to_numpy(),
    )


def subtract(
    frame: pd.DataFrame, down: np.ndarray, up: np.ndarray, whole_day: np.ndarray
) -> pd.DataFrame:
    """Remove from each interval the outage of its `row`; NaN is no outage."""
    rows = frame["row"].to_numpy()
    down, up = np.nan_to_num(down[rows], nan=np.inf), np.nan_to_num(up[rows], nan=np.inf)
    last = np.minimum(frame["last"].to_numpy(), down - whole_day[rows])
    before = intervals(
        frame["start"].to_numpy(), np.minimum(frame["end"].to_numpy(), down), last, row=rows
    )
    after = clip(frame, np.minimum(up, frame["end"].to_numpy()), np.inf)
    return pd.concat([before, after], ignore_index=True)


def merge(frame: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The union of the intervals within each group."""
    frame = frame.sort_values([*by, "start"], ignore_index=True)
    reach = frame.assign(end=frame.groupby(by)["end"].cummax()).groupby(by)["end"].shift()
    run = (~(frame["start"] <= reach)).cumsum()
    return frame.groupby(run).agg(
        {**dict.fromkeys([*by, "start"], "first"), "end": "max", "last": "max"}
    )


def last_started(
    keys: np.ndarray, starts: np.ndarray, key: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """For each (key, time), the latest interval of that key to have started by then.

    If none has, it is the key's first interval; for a key without intervals, any other.
    """

    def code(key: np.ndarray, time: np.ndarray) -> np.ndarray:
        return (key.astype(np.int64) << 36) + time.astype(np.int64)  # 2**35 s is a thousand years

    order = np.lexsort((starts, keys))
    at = np.searchsorted(code(keys, starts)[order], code(key, time), side="right") - 1
    at += (at < 0) | (keys[order][at] != key)
    return order[np.minimum(at, len(order) - 1)]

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


def subtract(frame: pd.DataFrame, outages: pd.DataFrame) -> pd.DataFrame:
    """Remove the outages from the one interval of their `row`.

    An outage runs from `down` to `up`; `last` is the last second before it for a record.
    """
    never = pd.DataFrame({"row": frame["row"], "down": np.inf, "up": np.inf, "last": np.inf})
    gaps = pd.concat([outages, never]).sort_values(["row", "down", "last"], ignore_index=True)
    resumed = gaps.groupby("row")["up"].cummax().groupby(gaps["row"]).shift().fillna(-np.inf)
    parts = gaps.assign(resumed=resumed).merge(frame, on="row", suffixes=("_before", ""))
    end = np.minimum(parts["end"], parts["down"])
    return intervals(
        np.minimum(np.maximum(parts["start"], parts["resumed"]), end),
        end,
        np.minimum(parts["last"], parts["last_before"]),
        row=parts["row"],
    )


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

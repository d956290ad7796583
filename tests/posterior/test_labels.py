"""Labels and covariates of every type come back from a file as they were."""

import datetime as dt
import enum
import uuid
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_cooccur as co
from pymc_cooccur.posterior import storage

X, Y, _ = co.datasets.make_loglinear_cooccurrence(60, 3, 3, random_state=0)
YEARS, ZURICH = (2019, 2020, 2021), ZoneInfo("Europe/Zurich")
DAYS = pd.date_range("2020-03-28", periods=3)


def objects(values):
    return np.fromiter(values, object)


LABELS = {
    "date": objects(dt.date(year, 5, 1) for year in YEARS),
    "datetime": objects(dt.datetime(year, 5, 1, 6) for year in YEARS),
    "zoned datetime": objects(dt.datetime(year, 5, 1, tzinfo=ZURICH) for year in YEARS),
    "time": objects(dt.time(hour, 30) for hour in (5, 6, 7)),
    "timedelta": objects(dt.timedelta(days) for days in (1, 2, 3)),
    "datetime64": DAYS.to_numpy().astype("datetime64[s]"),
    "timedelta64": pd.to_timedelta([1, 2, 3], "h"),
    "zone": DAYS.tz_localize(ZURICH),
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=-3.5))),
    "month": pd.period_range("2020-01", periods=3, freq="M"),
    "week": pd.period_range("2020-01-01", periods=3, freq="W"),
    "interval": pd.interval_range(0, 3),
    "interval of dates": pd.interval_range(DAYS[0], periods=3),
    "decimal": objects(Decimal(f"{n}.10") for n in range(3)),
    "fraction": objects(Fraction(n, 3) for n in range(3)),
    "uuid": objects(uuid.UUID(int=n) for n in range(3)),
    "bytes": objects([b"a", b"b", b"\xff"]),
    "float32": np.float32([0.1, 0.2, 0.3]),
    "numpy scalars": objects([np.float32(0.1), np.int8(2), np.float64(3)]),
    "tuple": objects((dt.date(year, 1, 1), ("wet", np.int16(1))) for year in YEARS),
    "ordered": pd.CategoricalIndex(["low", "mid", "high"], ["low", "mid", "high", "top"], True),
    "cut": pd.cut([1, 2, 3], 3),
    "categories of dates": pd.Categorical([dt.date(year, 5, 1) for year in YEARS]),
    "nullable": pd.array([1, 2, 3], "Int64"),
}


def through_a_file(group, folder):
    storage.write(folder / "file.nc", {}, {"group": group})
    return storage.read(folder / "file.nc")[1]["group"]


@pytest.mark.parametrize("kind", LABELS)
def test_labels_and_columns_keep_their_type(kind, tmp_path):
    group = xr.Dataset(coords={"season": LABELS[kind], "other": ("season", LABELS[kind])})
    loaded = through_a_file(group, tmp_path)
    for name in group.coords:
        got, given = (data[name].variable.to_index() for data in (loaded, group))
        assert (got.dtype, list(map(repr, got))) == (given.dtype, list(map(repr, given)))

    table = pd.DataFrame({"a": LABELS[kind]}).infer_objects().reindex(range(4))  # with a gap
    loaded = through_a_file(storage.table_to_group(table), tmp_path)
    pd.testing.assert_frame_equal(storage.group_to_table(loaded, table.index), table)


@pytest.mark.parametrize("kind", ["date", "zone", "month", "decimal", "ordered", "timedelta"])
def test_a_loaded_model_takes_its_own_data(kind, tmp_path):
    table, y = X.assign(a=LABELS[kind][np.arange(60) % 3]), Y.assign_coords(season=LABELS[kind])
    occupancy = "~ C(a)" if kind in ("decimal", "ordered") else "~ 1"
    detection = "~ C(season)" if kind in ("date", "decimal", "timedelta") else "~ 1"
    model = co.LogLinearCooccurrence(
        occupancy=occupancy, interactions=None, detection=detection, method="map", draws=5
    ).fit(table, y)
    model.save(tmp_path / "model.nc")
    assert co.load(tmp_path / "model.nc").score(table, y) == model.score(table, y)


def test_an_unknown_type_does_not_become_text_in_silence(tmp_path):
    group = xr.Dataset(coords={"season": objects(enum.Enum("Rain", "wet dry"))})
    with pytest.warns(co.DataWarning, match="cannot hold a Rain"):
        assert list(through_a_file(group, tmp_path)["season"]) == ["Rain.wet", "Rain.dry"]

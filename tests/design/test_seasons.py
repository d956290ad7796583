"""Labels that are numbers or dates show whether the seasons follow in equal steps."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import pymc_cooccur as co
from pymc_cooccur.design.seasons import warn_if_uneven

MONTHS = pd.date_range("2019-11-01", periods=6, freq="MS")
YEARS = pd.date_range("2018-05-01", periods=6, freq="12MS")
EVEN = {
    "years": YEARS.year,
    "decades": np.arange(1950, 2010, 10),
    "fractions": (2020 + np.arange(6) / 12).round(2),
    "decimals": [Decimal(n) / 2 for n in range(6)],
    "months": MONTHS,
    "month ends": pd.date_range("2019-11-30", periods=6, freq="ME"),
    "anniversaries": YEARS.to_numpy(),
    "dates": MONTHS.date,
    "days across a clock change": pd.date_range("2020-03-27", periods=6, tz="Europe/Zurich"),
    "quarters": pd.period_range("2019Q3", periods=6, freq="Q"),
    "durations": pd.to_timedelta(np.arange(6), "D"),
    "intervals": pd.interval_range(0, 6),
    "categories": pd.Categorical(YEARS.year),
    "numbers as text": [str(n) for n in range(8, 14)],
    "dates as text": MONTHS.strftime("%Y-%m-%d"),
    "months as text": MONTHS.strftime("%Y-%m"),
    "quarters as text": pd.period_range("2019Q3", periods=6, freq="Q").astype(str),
    "weeks as text": pd.date_range("2019-12-09", periods=6, freq="7D").strftime("%G-W%V"),
    "packed months": MONTHS.strftime("%Y%m").astype(int),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", EVEN)
def test_only_gaps_and_disorder_warn(kind):
    seasons = pd.Index(EVEN[kind])
    for even in (seasons, seasons[::2], seasons[:1]):
        warn_if_uneven(even)
    with pytest.warns(co.DataWarning, match="unevenly spaced"):
        warn_if_uneven(seasons.delete(2))
    for order in ([0, 2, 1, 3], [2, 1, 0]):
        with pytest.warns(co.DataWarning, match="out of order"):
            warn_if_uneven(seasons[order])


def test_the_warning_names_the_gap():
    with pytest.warns(co.DataWarning, match="from '2021' to '2024' is 3 times that from '2020'"):
        warn_if_uneven(pd.Index([2020, 2021, 2024]))


@pytest.mark.parametrize(
    "labels",
    [
        ["SP10", "SU10", "FA11"],
        ["May", "June", "September"],
        ["2010-11", "2011-12", "2012-13"],
        [(2020, 1), (2020, 2), (2021, 1)],
        [dt.date(2019, 5, 3), dt.date(2020, 4, 27), dt.date(2021, 5, 10)],
    ],
)
def test_names_and_ordinary_field_dates_pass(labels, recwarn):
    warn_if_uneven(pd.Index(labels))
    assert not recwarn


@pytest.mark.filterwarnings("error::pymc_cooccur.DataWarning")
def test_a_gap_matters_wherever_a_model_with_transitions_meets_it():
    X, y, _ = co.datasets.make_loglinear_cooccurrence(80, 5, 4, random_state=0)
    short = y.isel(season=[0, 1, 4])
    model = co.LogLinearCooccurrence(lag="self", method="map", draws=4).fit(X, y)
    for call in (
        model.score,
        model.predict_occupancy,
        model.predict_richness,
        co.DynamicCooccurrence().build_model,
        co.DynamicCommunity().build_model,
        model.fit,
    ):
        with pytest.warns(co.DataWarning, match="unevenly spaced"):
            call(X, short)
    model.predict_proba(X)
    model.fit(X, short.reindex(season=y["season"]))
    model.set_params(lag=None).fit(X, short).score(X, short)

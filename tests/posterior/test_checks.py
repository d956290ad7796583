"""Each check of fit flags a wrong model and passes the right one."""

import numpy as np
import pytest

import pymc_cooccur as co
from pymc_cooccur.design.survey import Survey

RNG = np.random.default_rng(0)
X, BLANK, _ = co.datasets.make_loglinear_cooccurrence(150, 6, 5, random_state=0)
X = X.assign(trail=RNG.normal(size=150))
BLANK = BLANK.assign_coords(rain=("season", np.linspace(-1, 1, 6)))

# What each check should notice: the right model's arguments, and the effect the wrong one lacks
MISSED = {
    "species": ({"detection": "~ trail"}, lambda key: key[2] == "trail"),
    "site": ({"detection": "~ trail"}, lambda key: key[2] == "trail"),
    "season": ({"detection": "~ rain"}, lambda key: key[2] == "rain"),
    "pair": ({"interactions": "~ 1"}, lambda key: key[0] == "interactions"),
}


@pytest.mark.parametrize("by", MISSED)
def test_the_wrong_model_is_flagged_and_the_right_one_passes(by):
    arguments, is_missed = MISSED[by]
    wrong = co.LogLinearCooccurrence(
        occupancy="~ 1", interactions=None, method="ml", random_state=0
    )
    right = co.LogLinearCooccurrence(**wrong.get_params() | arguments)
    truth = {
        key: 1.2 if is_missed(key) else -1.0
        for key in right.specify(Survey.of(X, BLANK)).spec.index
    }
    y = co.simulate(right, truth, X, BLANK, random_state=0)
    for statistic in ("freeman_tukey", "chi_square"):
        assert wrong.fit(X, y).check_fit(by, statistic, n_draws=200).p_value < 0.02
        assert right.fit(X, y).check_fit(by, statistic, n_draws=200).p_value > 0.05


def test_the_tables_count_the_data_and_point_to_the_culprit():
    y = BLANK.copy()
    y[7] = 1
    model = co.LogLinearCooccurrence(occupancy="~ 1", method="ml", random_state=0).fit(X, y)
    sites = model.check_fit("site", "chi_square", n_draws=100).table
    assert list(sites["observed"]) == list(y.sum(("season", "visit", "species")).values)
    assert sites["discrepancy"].idxmax() == y["site"][7]
    seen = y.max("visit")
    assert (
        model.check_fit("pair", n_draws=10).table.loc["Ocelot:Coyote", "observed"]
        == (seen[..., 0] * seen[..., 2]).sum()
    )

"""Each species' autologistic effect is in the summary, and a summary is still a truth."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import awkward_survey, fixed, with_effects
from matplotlib.figure import Figure
from scipy.special import logit

import pymc_cooccur as co
from pymc_cooccur.study import design

X, Y = awkward_survey(2)
MODEL = co.DynamicCommunity(colonization="~ a", persistence={"B": "~ kind"})


def test_it_is_the_difference_in_logits_whatever_the_formulas():
    model, _ = fixed(MODEL, X, Y)
    rho = model.summary().loc["autologistic", "estimate"].unstack(fill_value=0)
    columns = pd.DataFrame({"Intercept": 1, "a": X["a"], "kind[T.oak]": X["kind"] == "oak"})
    stays, arrives = (model.predict_rate(X, p)["mean"] for p in ("persistence", "colonization"))
    np.testing.assert_allclose(columns.astype(float) @ rho.T, logit(stays) - logit(arrives))


def test_a_released_fit_shows_the_variable_that_it_sampled():
    model = co.load(Path(__file__).parents[1] / "saved_models/v1_community.nc")
    draws, table = model.idata_["posterior"]["autologistic"], model.summary().loc["autologistic"]
    np.testing.assert_allclose(table["estimate"], draws.mean(("chain", "draw")).values.ravel())
    np.testing.assert_allclose(table["sd"], draws.std(("chain", "draw"), ddof=1).values.ravel())


def test_a_summary_is_a_truth_and_a_changed_effect_is_not_ignored():
    model, _ = with_effects(co.DynamicCommunity(colonization="~ a + (1 | site)"), X, Y)
    truth = model.summary()["estimate"]
    expected = co.simulate(model, truth.drop("autologistic", level=0), X, Y, random_state=0)
    for source in (truth, model):
        xr.testing.assert_equal(co.simulate(model, source, X, Y, random_state=0), expected)
    truth["autologistic", "A", "Intercept"] += 1
    with pytest.warns(co.DataWarning, match="'A', 'Intercept'.* change persistence"):
        co.simulate(model, truth, X, Y)


def test_a_checkpoint_from_a_summary_without_them_resumes(tmp_path, monkeypatch):
    model, coefficients = fixed(co.DynamicCommunity(), X[[]], Y)
    calls = []

    def replicate(plan, key, seed):
        calls.append(key)
        return {"status": "ok", "message": "", "rows": [[0, -1, 1]] * len(coefficients)}

    monkeypatch.setattr(design, "_replicate", replicate)
    options = {"n_sites": 20, "n_seasons": 3, "n_replicates": 2, "progressbar": False}
    for truth in (coefficients, model.summary()["estimate"]):
        co.study_design(model, truth, checkpoint=tmp_path / "study.jsonl", **options)
    assert len(calls) == 2


def test_the_figure_marks_their_truth():
    model, truth = fixed(MODEL, X, Y)
    ax = co.plots.coefficients(model, "autologistic", truth, Figure().subplots())
    [marks] = [line.get_xdata() for line in ax.lines if line.get_label() == "Truth"]
    np.testing.assert_allclose(marks, model.summary().loc["autologistic", "estimate"])

"""The plotted numbers are the model's numbers."""

import importlib
import sys
import warnings
from dataclasses import replace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import pymc_cooccur as co
from pymc_cooccur import plots
from pymc_cooccur.design.survey import Survey
from pymc_cooccur.posterior.fit import Fit, as_posterior

NAMES = ["$5 bird$", "_x", r"$\nonsense$"]


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data():
    X, y, truth = co.datasets.make_dynamic_cooccurrence(120, 8, random_state=0)
    rng = np.random.default_rng(0)
    X = X.assign(cover=rng.choice(["open", "wood"], len(X), p=[0.3, 0.7]))
    rain, wind = rng.normal(size=8), rng.normal(size=y.shape[:3])
    return X, y.assign_coords(rain=("season", rain), wind=(y.dims[:3], wind)), truth


def fit_ml(estimator, X, y, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", co.ConvergenceWarning)
        return estimator(method="ml", chains=1, draws=40, random_state=0, **arguments).fit(X, y)


@pytest.fixture(scope="module")
def model(data):
    return fit_ml(co.DynamicCooccurrence, *data[:2])


def with_draws(model, X, y, rng, **variables):
    """A fit with made-up draws, which is all that a figure needs."""
    family = model.specify(Survey.of(X, y))
    posterior = as_posterior(family.spec, rng.normal(0, 0.5, (1, 20, len(family.spec.index))))
    posterior = posterior.assign(variables).assign_coords(family.coords)
    return model.adopt(Fit.of(family, {"posterior": posterior}, {"method": "fixed"}))


def made_up_jsdm(names, n_factors):
    rng, n = np.random.default_rng(0), len(names)
    X, y, _ = co.datasets.make_jsdm(25, n, n_factors=1, random_state=0)
    loadings = rng.normal(size=(n, n_factors)) + rng.normal(0, 0.2, (1, 20, n, n_factors))
    theta = loadings / np.sqrt(1 + (loadings**2).sum(-1, keepdims=True))
    R = np.where(np.eye(n), 1, theta @ theta.mT)
    return with_draws(
        co.LatentVariableJSDM(n_factors=n_factors),
        X,
        y.assign_coords(species=names),
        rng,
        loadings=(("chain", "draw", "species", "factor"), loadings),
        correlation=(("chain", "draw", "species", "other"), R),
    )


@pytest.fixture(scope="module")
def jsdm():
    return made_up_jsdm([f"Warbler number {i}" for i in range(60)], 3)


def marks(ax, label):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label])


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def texts(ax):
    """Everything written in the figure, as it is shown."""
    found = (text.get_text() for text in ax.figure.findobj(Text) if text.get_visible())
    return [" ".join(text.replace(r"\$", "$").split()) for text in found]


def assert_curve(ax, x, expected, which=0):
    assert_allclose(ax.lines[which].get_xydata(), np.c_[x, expected["mean"]])
    band = pd.DataFrame(ax.collections[which].get_paths()[0].vertices).groupby(0)[1]
    assert_allclose(band.min(), expected["lower"])
    assert_allclose(band.max(), expected["upper"])


def test_detections_show_every_visit(data):
    y = data[1]
    image = plots.detections(y, species=["Raccoon", "Coyote"]).images[0].get_array()
    blocks = [y.sel(species=name).values.reshape(120, -1) for name in ("Raccoon", "Coyote")]
    assert_array_equal(image.filled(np.nan), np.hstack(blocks))


def test_effort_counts_visits():
    y = np.zeros((3, 2, 4, 2))
    y[0, 0], y[1, 1, 2:], y[2, 0, 0, 0] = np.nan, np.nan, np.nan
    assert_array_equal(plots.effort(y).images[0].get_array(), [[0, 4], [4, 2], [4, 4]])
    bars = plots.effort(y[:, 1]).patches
    assert_allclose([(bar.get_center()[0], bar.get_height()) for bar in bars], [(2, 1), (4, 2)])


def test_coefficients_are_the_summary(model, data):
    ax, table = plots.coefficients(model, truth=data[2][::-1]), model.summary()
    estimate, rows = marks(ax, "Estimate").T
    assert_allclose(estimate, table["estimate"])
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], table[["lower", "upper"]])
    labels = np.array(ticks(ax.yaxis))[rows.astype(int)]
    assert list(labels) == [f"{term}, {covariate}" for _, term, covariate in table.index]
    truth = data[2].reindex(table.index).to_numpy()
    assert_allclose(marks(ax, "Truth"), np.c_[truth, rows][~np.isnan(truth)])
    some = plots.coefficients(model, "extinction", covariate="URB")
    assert_allclose(marks(some, "Estimate")[:, 0], table["estimate"]["extinction", :, "URB"])


def test_undetermined_coefficients_are_marked_and_do_not_set_the_scale(model, monkeypatch):
    table = model.summary()
    table.iloc[:3] = [[0.5, *[np.nan] * 3], [-40, *[np.nan] * 3], [25, 500, -975, 1025]]
    monkeypatch.setattr(model, "summary", lambda: table)
    ax = plots.coefficients(model)
    left, right = ax.get_xlim()
    assert -10 < left < right < 10
    assert_allclose(marks(ax, "No interval"), [[0.5, 1]])
    assert_allclose(marks(ax, "Off the scale"), [[left, 2], [right, 3]])


def test_many_coefficients_get_columns(jsdm):
    columns = plots.coefficients(jsdm).child_axes
    assert columns[1].get_title() == "Occupancy\nx1"
    assert ticks(columns[0].yaxis) == jsdm.species_
    expected = jsdm.summary()["estimate"]["occupancy", :, "x1"]
    assert_allclose(marks(columns[1], "Estimate"), np.c_[expected, np.arange(60)])


@pytest.mark.parametrize("process", ["colonization", "extinction"])
def test_rates_are_by_species_and_the_other_present(model, data, process):
    axes = plots.conditional_rates(model, "URB", process)
    x = axes[0, 0].lines[0].get_xdata()
    assert_allclose(x[[0, -1]], data[0]["URB"].agg(["min", "max"]))
    sites = pd.DataFrame({"URB": x, "cover": "wood"})
    for which, given in enumerate([None, {"Raccoon": True}]):
        expected = model.predict_rate(sites, process, given).sel(species="Opossum")
        assert_curve(axes[1, 2], x, expected, which)
    assert axes[1, 2].get_title() == "with Raccoon"
    assert axes[1, 0].get_ylabel().startswith("Opossum")
    assert "Held at cover = wood" in texts(axes[0, 0])


def test_rates_along_categories_at_a_chosen_value(model):
    ax = plots.conditional_rates(model, "cover", species="Coyote", at={"URB": 1.5})[0, 0]
    sites = pd.DataFrame({"URB": 1.5, "cover": ["open", "wood"]})
    assert_allclose(
        ax.lines[0].get_ydata(), model.predict_rate(sites, "colonization")["mean"][:, 0]
    )
    assert ticks(ax.xaxis) == ["open", "wood"]
    assert "Held at URB = 1.5" in texts(ax)


def test_season_visit_and_coded_covariates(data):
    X, y = data[0].assign(zone=np.arange(120) % 3), data[1].isel(species=[0])
    formulas = {"colonization": "~ rain + C(zone)", "detection": "~ wind"}
    model = fit_ml(co.DynamicCooccurrence, X[["zone"]], y, extinction="~ 1", **formulas)
    ax = plots.conditional_rates(model, "wind", "detection", at={"wind": [0, 1, 2]})[0, 0]
    expected = model.predict_rate(pd.DataFrame({"wind": [0, 1, 2]}), "detection")
    assert_curve(ax, [0, 1, 2], expected.isel(species=0))
    assert ticks(plots.conditional_rates(model, "zone")[0, 0].xaxis) == ["0", "1", "2"]
    naive = plots.stationary_states(model, "rain", bins=100)[0].lines[1].get_xydata()
    seen = y.max("visit").mean("site").sortby("rain")
    assert_allclose(naive, np.c_[seen["rain"], seen])
    with pytest.raises(ValueError, match="differs among visits"):
        plots.stationary_states(model, "wind")


def test_stationary_states_with_naive_occupancy(model, data):
    X, y, _ = data
    axes = plots.stationary_states(model, "URB", bins=1, at={"cover": "open"})
    x = axes[0].lines[0].get_xdata()
    expected = model.predict_stationary(pd.DataFrame({"URB": x, "cover": "open"}), "state")
    assert axes[5].get_title() == "Coyote + Raccoon"
    assert_curve(axes[5], x, expected.sel(state="Coyote:Raccoon"))
    seen = y.max("visit").values.reshape(-1, 3)
    seen = seen[~np.isnan(seen).any(1)]
    assert_allclose(axes[5].lines[1].get_ydata(), (seen == [1, 0, 1]).all(1).mean())

    (ax,) = plots.stationary_states(model, "cover", species="Raccoon")
    raccoon = y.sel(species="Raccoon").max("visit").values
    shares = [np.nanmean(raccoon[X["cover"] == cover]) for cover in ("open", "wood")]
    assert_allclose(ax.lines[1].get_ydata(), shares)


def test_a_jsdm_along_a_covariate(jsdm):
    name, sites = jsdm.species_[7], pd.DataFrame({"x1": [-1, 0, 1], "x2": 0.5})
    options = {"species": name, "at": {"x1": sites["x1"], "x2": 0.5}}
    (ax,) = plots.stationary_states(jsdm, "x1", **options)
    assert_curve(ax, sites["x1"], jsdm.predict_occupancy(sites).sel(species=name))
    ax = plots.conditional_rates(jsdm, "x1", "detection", **options)[0, 0]
    assert_curve(ax, sites["x1"], jsdm.predict_rate(sites).sel(species=name))


@pytest.mark.parametrize("conditional", [True, False])
def test_occupancy_averages_sites_within_draws(model, data, monkeypatch, conditional):
    monkeypatch.setattr("pymc_cooccur.plots.seasons._CHUNK", 60_000)  # three uneven chunks
    X, y = data[0], data[1] if conditional else None
    ax = plots.occupancy(model, X, y, ahead=2)[1]
    draws = model.predict_occupancy(X, y, ahead=2, draws=True).sel(species="Opossum")
    draws = draws.mean("site").values[0]
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    mean = model.predict_occupancy(X, y, ahead=2)["mean"].sel(species="Opossum").mean("site")
    expected = pd.DataFrame({"mean": mean, "lower": lower, "upper": upper})
    assert_curve(ax, range(8), expected[:8])
    assert_curve(ax, range(7, 10), expected[7:], which=1)
    assert "Forecast" in texts(ax)
    if conditional:
        assert_allclose(ax.lines[2].get_ydata(), y.sel(species="Opossum").max("visit").mean("site"))


def test_dated_seasons_are_labelled_briefly(model, data):
    y = data[1][:5, :2].assign_coords(season=pd.to_datetime(["2020-01-01", "2020-07-01"]))
    ax = plots.occupancy(model, data[0][:5], y, ahead=1)[0]
    assert ticks(ax.xaxis) == ["2020-01-01", "2020-07-01", "+1"]


def test_occupancy_of_a_community_without_covariates():
    _, y, _ = co.datasets.make_dynamic_community(20, n_species=2, random_state=0)
    model = with_draws(co.DynamicCommunity(), None, y, np.random.default_rng(0))
    ax = plots.occupancy(model, None, y.values)[1]
    expected = model.predict_occupancy(None, y)["mean"].mean("site")[:, 1]
    assert_allclose(ax.lines[0].get_ydata(), expected)


def test_interactions_put_the_affected_species_in_rows(model):
    ax = plots.interactions(model, "extinction")
    matrix, table = ax.images[0].get_array(), model.summary()["estimate"]
    assert matrix[0, 2] == table["extinction_interactions", "Coyote|Raccoon", "Intercept"]
    assert matrix[2, 0] == table["extinction_interactions", "Raccoon|Coyote", "Intercept"]
    assert_array_equal(matrix.mask, np.eye(3))
    assert ticks(ax.yaxis) == model.species_
    assert plots.interactions(model).get_title() == "Colonization interactions"


def test_log_linear_interactions_are_symmetric_and_own_up_to_higher_orders(data):
    model = fit_ml(co.LogLinearCooccurrence, None, data[1], max_order=3)
    ax = plots.interactions(model)
    matrix = ax.images[0].get_array()
    expected = model.summary()["estimate"]["interactions", "Coyote:Opossum", "Intercept"]
    assert matrix[0, 1] == matrix[1, 0] == expected
    assert "1 of its 4 terms" in ax.get_title()
    with pytest.raises(ValueError, match="no transitions"):
        plots.conditional_rates(model, "rain")


@pytest.mark.parametrize("kind", ["residual", "environmental"])
def test_correlations_follow_their_reordered_names(jsdm, kind):
    ax = plots.correlation(jsdm, kind)
    names = ticks(ax.yaxis)
    assert names == ticks(ax.xaxis) != jsdm.species_
    R = jsdm.correlation() if kind == "residual" else jsdm.environmental_correlation()
    R, apart = R.sel(species=names, other=names), ~np.eye(60, dtype=bool)
    assert_allclose(ax.images[0].get_array()[apart], R["mean"].values[apart])
    clear = (R["lower"] * R["upper"] > 0).values & apart
    assert_array_equal(ax.collections[0].get_offsets()[:, ::-1], np.argwhere(clear))


def test_a_few_correlations_are_printed_in_the_given_order(jsdm):
    names = jsdm.species_[5:2:-1]
    ax = plots.correlation(jsdm, species=names)
    assert ticks(ax.yaxis) == names
    expected = jsdm.correlation()["mean"].loc[names[0], names[1]].item()
    assert ax.texts[0].get_text().replace("\N{MINUS SIGN}", "-") == f"{expected:.2f}"


def test_ordination_names_sixty_species_without_overlap(jsdm):
    ax = plots.ordination(jsdm, factors=(3, 1))
    expected = jsdm.ordination().sel(axis=[3, 1])
    assert_allclose(marks(ax, "Species"), expected["loadings"])
    scale = float(ax.get_legend().get_texts()[1].get_text().split()[-1].rstrip(")"))
    assert_allclose(marks(ax, "Sites"), scale * expected["sites"])
    for text in ax.texts:
        assert_allclose(text.xy, expected["loadings"].sel(species=text.get_text()))
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text).padded(-1) for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 60


def test_ordination_of_one_factor():
    model = made_up_jsdm(["a", "b", "c"], 1)
    ax = plots.ordination(model)
    expected = model.ordination()["loadings"].sel(species=ticks(ax.yaxis), axis=1)
    assert_allclose(marks(ax, "Estimate")[:, 0], expected)


def test_scree_crosses_unconverged_fits():
    columns = {"mean": [9, 5], "lower": [9, 4], "upper": [9, 7], "converged": [True, False]}
    ax = plots.scree(pd.DataFrame(columns, [0, 3]))
    assert_array_equal(ax.lines[0].get_xydata(), [[0, 9], [3, 5]])
    assert_array_equal(ax.collections[0].get_segments()[1], [[3, 4], [3, 7]])
    assert_array_equal(ax.lines[1].get_xydata(), [[3, 5]])


@pytest.fixture(scope="module")
def study():
    truth = {("occupancy", "A", "Intercept"): 0, ("occupancy", "A", "x"): 1}
    with pytest.warns(co.ConvergenceWarning):
        return co.study_design(
            co.LogLinearCooccurrence(method="ml", draws=5),
            truth | {("detection", "A", "Intercept"): 0},
            X=pd.DataFrame({"x": np.linspace(-2, 2, 50)}),
            covariates=flatten_small_studies(),
            n_sites=[30, 60, 120],
            n_visits=[3, 5],
            n_replicates=2,
            random_state=0,
            progressbar=False,
        )


def flatten_small_studies():
    """After the trial runs, x is constant in studies of 30 sites, so that their fits fail."""
    calls = iter(range(100))
    return lambda X, y, rng: (X * 0 if next(calls) >= 6 and len(X) == 30 else X, y)


@pytest.mark.parametrize("metric", ["power", "coverage", "bias", "rmse"])
def test_study_design_shows_the_metric_and_the_failed_fits(study, metric):
    _, slope, _, failed, _ = plots.study_design(study, metric)
    expected = study.summary[metric].xs(("x", 5), level=("covariate", "n_visits"))
    assert_allclose(slope.lines[1].get_xydata(), np.c_[[30, 60, 120], expected])
    assert "1 season, 5 visits" in texts(slope)
    assert_array_equal(slope.lines[2].get_xdata(), [30, 30])
    assert_array_equal(failed.lines[0].get_ydata(), [1, 0, 0])
    assert failed.get_title() == "Fits that failed\n4 of 12"


def test_a_wild_error_does_not_flatten_the_others(study):
    summary = study.summary.assign(rmse=0.2)
    summary.iloc[-1, summary.columns.get_loc("rmse")] = 3000
    axes = plots.study_design(replace(study, summary=summary), "rmse")
    assert [ax.get_yscale() for ax in axes[:3]] == ["linear", "linear", "symlog"]


def test_study_design_averages_many_coefficients(study):
    one = study.summary.droplevel("term")
    many = pd.concat({f"sp{i}": one.assign(power=i / 59) for i in range(60)}, names=["term"])
    axes = plots.study_design(replace(study, summary=many))
    assert len(axes) == 5
    assert "mean of 60 terms" in axes[0].get_title()
    assert_allclose(axes[0].lines[0].get_ydata(), 0.5)


@pytest.mark.parametrize("by", ["species", "site", "season", "pair"])
def test_fit_check(model, by):
    check = model.check_fit(by, n_draws=20)
    overall, groups = plots.fit_check(check)
    assert sum(bar.get_height() for bar in overall.patches) == 20
    assert overall.lines[0].get_xdata()[0] == check.observed
    names = check.cells.index.to_frame().astype(str).agg(": ".join, axis=1)
    shown = check.cells.set_axis(names).loc[ticks(groups.yaxis)]
    assert_allclose(sorted(shown["p_value"]), np.sort(check.cells["p_value"])[:30])
    assert check.cells["discrepancy"].sum() == pytest.approx(check.observed)
    observed, rows = np.vstack([line.get_xydata() for line in groups.lines[1:]]).T
    assert_array_equal(observed[np.argsort(rows)], shown["observed"])
    assert_allclose(
        np.array(groups.collections[0].get_segments())[..., 0], shown[["lower", "upper"]]
    )


def test_fit_check_shows_its_advice(model):
    check = model.check_fit(n_draws=20)
    for advice, expected in (("", []), ("Try this.", ["Try this."])):
        texts = plots.fit_check(replace(check, advice=advice))[0].texts
        assert [text.get_text() for text in texts] == expected


@pytest.fixture(scope="module")
def awkward(data):
    X, y = data[0][["URB"]].rename(columns={"URB": "x"}), data[1].assign_coords(species=NAMES)
    return X, y, fit_ml(co.DynamicCooccurrence, X, y), made_up_jsdm(NAMES, 2)


@pytest.mark.parametrize(
    "draw",
    [
        lambda X, y, model, jsdm: plots.detections(y),
        lambda X, y, model, jsdm: plots.coefficients(model, "detection"),
        lambda X, y, model, jsdm: plots.conditional_rates(model, "x"),
        lambda X, y, model, jsdm: plots.stationary_states(model, "x"),
        lambda X, y, model, jsdm: plots.occupancy(model, X),
        lambda X, y, model, jsdm: plots.interactions(model),
        lambda X, y, model, jsdm: plots.fit_check(model.check_fit(n_draws=5)),
        lambda X, y, model, jsdm: plots.correlation(jsdm),
        lambda X, y, model, jsdm: plots.ordination(jsdm),
    ],
)
def test_names_stay_text(awkward, draw):
    ax = np.ravel(draw(*awkward))[0]
    ax.figure.draw_without_rendering()  # \nonsense would raise, if it were read as mathematics
    assert all(name in " ".join(texts(ax)) for name in NAMES)


def test_given_axes_need_no_pyplot_and_leave_the_settings_alone(model, data, monkeypatch):
    settings = dict(matplotlib.rcParams)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delattr(matplotlib, "pyplot")
    monkeypatch.setattr(co, "plots", plots)
    for name in [name for name in sys.modules if name.startswith("pymc_cooccur.plots")]:
        monkeypatch.delitem(sys.modules, name)
    fresh = importlib.import_module("pymc_cooccur.plots")
    first, *rest = Figure().subplots(1, 4)
    assert fresh.coefficients(model, ax=first) is first
    assert list(fresh.occupancy(model, data[0], axes=rest)) == rest
    assert not first.figure.legends
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda m, j: plots.coefficients(m, "colonisation"), ValueError, "mean 'colonization'"),
        (lambda m, j: plots.coefficients(m, truth={("a", "b", "c"): 1}), ValueError, "none of"),
        (lambda m, j: plots.coefficients(co.DynamicCommunity()), NotFittedError, "fit"),
        (lambda m, j: plots.coefficients(make_pipeline(m)), TypeError, r"pipeline\[-1\]"),
        (lambda m, j: plots.coefficients(m, ax=Figure()), TypeError, "one matplotlib Axes"),
        (lambda m, j: plots.conditional_rates(m, "urb"), ValueError, "mean 'URB'"),
        (lambda m, j: plots.conditional_rates(m, "URB", at={"cove": 1}), ValueError, "'cover'"),
        (lambda m, j: plots.conditional_rates(m, "cover", at={"URB": [1, 2]}), ValueError, "one"),
        (
            lambda m, j: plots.conditional_rates(m, "URB", axes=Figure().subplots(2)),
            ValueError,
            "9",
        ),
        (lambda m, j: plots.conditional_rates(j, "x1"), ValueError, "process='detection'"),
        (lambda m, j: plots.stationary_states(j, "x1", "state"), ValueError, "by='species'"),
        (lambda m, j: plots.occupancy(m, None, species="coyote"), ValueError, "mean 'Coyote'"),
        (lambda m, j: plots.occupancy(j, None), TypeError, "stationary_states"),
        (lambda m, j: plots.interactions(m, "detection"), ValueError, "extinction_interactions"),
        (lambda m, j: plots.interactions(m, covariate="URB"), ValueError, "from: 'Intercept'"),
        (lambda m, j: plots.interactions(j), TypeError, "Use correlation"),
        (lambda m, j: plots.correlation(m), TypeError, "Use interactions"),
        (lambda m, j: plots.correlation(j, "raw"), ValueError, "'environmental'"),
        (lambda m, j: plots.correlation(j, species=[]), ValueError, "empty"),
        (lambda m, j: plots.ordination(m), TypeError, "LatentVariableJSDM"),
        (lambda m, j: plots.ordination(j, factors=(1, 4)), ValueError, "from 1 to 3"),
        (lambda m, j: plots.scree(j), TypeError, "result of pymc_cooccur.scree"),
        (lambda m, j: plots.study_design(m), TypeError, "result of pymc_cooccur.study_design"),
        (lambda m, j: plots.fit_check(m), TypeError, "check_fit"),
    ],
)
def test_mistakes_say_what_to_do_and_leave_no_figure(model, jsdm, draw, error, message):
    with pytest.raises(error, match=message):
        draw(model, jsdm)
    assert not plt.get_fignums()

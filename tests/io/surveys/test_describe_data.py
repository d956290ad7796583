import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import nan

from pymc_cooccur.io import describe

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(40, 2)), [f"S{i}" for i in range(40)], ["a", "b"]).rename_axis(
    "site"
)
Y = xr.DataArray(
    (rng.random((40, 3, 1, 2)) < 0.6) * (rng.random((40, 3, 4, 2)) < 0.5) * 1.0,
    coords={
        "site": list(X.index),
        "season": [1, 2, 3],
        "visit": range(4),
        "species": ["fox", "hare"],
    },
)
FOX, FIRST = Y["species"] == "fox", Y["site"] == "S0"


def test_totals():
    y = xr.DataArray([[1, 0, nan], [0, 0, 0], [1, 1, 0], [nan] * 3], dims=["site", "visit"])
    y = y.expand_dims(species=["fox"]).assign_coords(effort=(("site", "visit"), np.full((4, 3), 2)))
    description = describe(None, y)
    assert description.species.loc["fox"].tolist() == [3, 2, 2 / 3, 3 / 5]
    assert description.overview == (
        "4 sites x 3 visits x 1 species. 8 of 12 possible visits (67%) took place, with a total "
        "effort of 16."
    )


def test_sound_data_have_no_problems():
    description = describe(X, Y)
    assert description.problems == []
    assert (
        description.seasons.loc[2, "naive fox"]
        == Y.sel(season=2, species="fox").max("visit").mean()
    )
    assert description.covariates.loc["a", "sd"] == X["a"].std()
    assert repr(description).endswith("Nothing looks wrong.")


def test_arrays():
    assert describe(X.to_numpy(), Y.values).problems == []
    assert list(describe(X.to_numpy(), Y.values[:, 0, 0]).covariates.index) == ["x0", "x1"]
    assert "X has 39 rows" in repr(describe(X[1:], Y.values))
    assert "No surveys at all" in repr(describe(None, Y.values * nan))
    with pytest.raises(ValueError, match="2, 3 or 4 dimensions"):
        describe(None, [1, 0])


@pytest.mark.parametrize(
    ("y", "problem"),
    [
        (Y * 2, "y holds 2.0"),
        (Y.where(~FIRST), "No surveys at all for site 'S0'"),
        (Y.where(Y["season"] != 2), "No surveys at all for season 2"),
        (Y * (Y["season"] != 2), "Nothing was detected in season 2"),
        (Y.assign_coords(season=[1, 2, 4]), "do not rise in equal steps"),
        (Y.isel(visit=[0]), "No site has two visits"),
        (Y.where(FIRST | (Y["visit"] == 0)), "Most site-seasons (117) have one visit"),
        (Y.where(FIRST), "Only 2.5%"),
        (Y.where(~(FIRST & FOX)), "In 12 visits some species are missing"),
        (Y.where(Y == 1), "no zeros"),
        (Y * FOX, "Never detected: 'hare'"),
        (Y.where(FOX, FIRST), "fewer than 5 sites: 'hare'"),
        (Y.where(FOX, 1), "Detected wherever surveyed: 'hare'"),
        (Y * (FOX | (Y["visit"] == 0)), "Never detected twice at a site in a season: 'hare'"),
        (Y.where(FOX, Y[..., 0].drop_vars("species")), "identical histories"),
        (Y * ((Y["season"] == 1) == FOX), "'fox:hare'"),
        (Y.assign_coords(species=["Red fox", "red_fox"]), "look alike"),
        (Y.assign_coords(effort=("visit", [7, 7, 7, 1])), "quarter of the greatest effort: 120"),
        (Y.assign_coords(effort=("visit", [7, 7, 7, 0])), "120 visits have no effort"),
        (Y.assign_coords(wind=("visit", [1, 2, 3, nan])), "'wind' is missing at 120 visits"),
        (Y.assign_attrs(records_outside=3), "outside every deployment: 3"),
        (Y[1:], "In X but not in y: site 'S0'"),
    ],
)
def test_problems_in_y(y, problem):
    assert problem in "\n".join(describe(X, y).problems)


@pytest.mark.parametrize(
    ("column", "problem"),
    [
        (X["b"].drop("S3"), "'c' is missing at site 'S3'"),
        (1, "'c' is constant"),
        (-X["a"], "'a' and 'c' are nearly collinear (r = -1.00)"),
        (X["b"] * 100, "Standardize"),
        ([-999, *range(39)], "holds -999"),
        ([np.inf, *range(39)], "infinite"),
        (["?", *map(str, range(39))], "most of its values are numbers"),
        (["Oak", "oak "] * 20, "nearly equal levels 'Oak', 'oak '"),
        (X.index, "differs at every site"),
    ],
)
def test_problems_in_X(column, problem):
    assert problem in "\n".join(describe(X.assign(c=column), Y).problems)


def test_labels_stay_text_in_html():
    tag = "<i>x</i>"
    y = (Y * FOX).assign_coords(species=["fox", tag], season=["a", "b", tag])
    page = describe(X.assign(**{tag: 1}), y)._repr_html_()
    assert "<i>" not in page
    assert page.count("&lt;i&gt;x&lt;/i&gt;") == 6

"""Maps and correlograms draw the numbers that they are given."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from pymc_cooccur import plots
from pymc_cooccur.posterior.correlogram import SpaceCheck

NAMES = ["$5 bird$", r"$\nonsense$"]


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture
def prediction():
    coords = {"species": NAMES, "east": [10.0, 20, 30], "north": [200.0, 100]}
    mean = xr.DataArray(np.random.default_rng(0).random((2, 3, 2)), coords)
    mean[:, 0, 0] = np.nan
    statistics = {"mean": mean, "sd": mean / 5, "lower": mean / 2, "upper": mean}
    outside = 1.0 * (mean["east"] + mean["north"] == 130)
    return xr.Dataset(statistics | {"extrapolated": outside}, attrs={"quantity": "occupancy"})


def drawn(ax, layer=0):
    return ax.collections[layer].get_array().filled(np.nan)


def test_a_map_has_north_up_and_marks_extrapolation(prediction):
    panels = plots.map(prediction, NAMES[::-1])
    panels[0, 0].figure.canvas.draw()
    assert (panels[1, 0].get_xlim(), panels[1, 0].get_ylim()) == ((5, 35), (50, 250))
    assert_allclose(drawn(panels[0, 0]), prediction["mean"][1].T)
    assert_allclose(drawn(panels[1, 1]), prediction["sd"][0].T)
    assert np.argwhere(drawn(panels[0, 1], 1) == 1).tolist() == [[1, 2]]
    assert {ax.collections[0].get_clim() for ax in panels[:, 0]} == {(0, 1)}


def test_a_map_of_richness_on_given_axes(prediction):
    richness, axes = prediction.isel(species=0, drop=True), plt.subplots(1, 2)[1]
    assert plots.map(richness, axes=axes, uncertainty="interval").tolist() == [list(axes)]
    assert_allclose(drawn(axes[1]), richness["mean"].T / 2)
    with pytest.raises(ValueError, match="not by species"):
        plots.map(richness, "A")
    with pytest.raises(ValueError, match=r"'season'.*sel"):
        plots.map(prediction.expand_dims(season=[1, 2]))
    with pytest.raises(TypeError, match="predict_map"):
        plots.map(prediction["mean"])


def test_a_correlogram_marks_the_classes_that_fail():
    columns = {"observed": [0.3, 0.1], "expected": 0, "lower": -0.1, "upper": 0.2}
    table = pd.DataFrame(columns | {"p_value": [0.02, 0.6]}, [100.0, 500])
    by_species = pd.concat([table, table / 2], keys=NAMES, names=["species"])
    check = SpaceCheck(0.02, table, by_species, "")
    (ax,) = plots.correlogram(check)
    assert ax.get_title() == "All species: p = 0.02"
    assert [line.get_xydata().tolist() for line in ax.lines[1:]] == [
        [[100, 0.3], [500, 0.1]],
        [[100, 0.3]],
    ]
    panels = plots.correlogram(check, NAMES)
    panels[0].figure.canvas.draw()
    assert_allclose(panels[1].lines[1].get_ydata(), [0.15, 0.05])

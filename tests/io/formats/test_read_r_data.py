import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_array_equal

from pymc_cooccur.exceptions import DataWarning
from pymc_cooccur.io import read_r_data, read_sites
from pymc_cooccur.io.formats import r_data

rdata = pytest.importorskip("rdata")
pytestmark = pytest.mark.filterwarnings("ignore:Missing constructor")

# site x season x visit x species, all of different lengths
COUNTS = np.random.default_rng(0).choice([0, 1, 2, nan], size=(5, 4, 3, 2))
Y, DAY, ELEV = np.minimum(COUNTS, 1), np.arange(60.0).reshape(5, 4, 3), np.arange(5.0)


@pytest.fixture
def read(monkeypatch):
    """Read objects as `rdata` delivers them, since it cannot write arrays or S4 objects."""

    def read(data, **options):
        monkeypatch.setattr(r_data, "r_objects", lambda *_: {"data": data})
        return read_r_data(io.BytesIO(), **options)

    return read


def frame(kind, **slots):
    return SimpleNamespace(**{"class": np.array([kind]), "obsCovs": "\x01NULL\x01", **slots})


@pytest.mark.parametrize(
    ("y", "day", "expected"),
    [
        (np.moveaxis(COUNTS, -1, 0), DAY, Y),
        (np.moveaxis(COUNTS[:, 0], -1, 0), DAY[:, 0], Y[:, 0]),
        (COUNTS[..., 0], DAY, Y[..., :1]),
        (COUNTS[:, 0, :, 0], DAY[:, 0], Y[:, 0, :, :1]),
    ],
)
def test_the_four_shapes_of_spoccupancy(read, y, day, expected):
    X, found = read({"y": y, "occ.covs": {"elev": ELEV}, "det.covs": {"day": day, "elev": ELEV}})
    assert_array_equal(found, expected)
    assert_array_equal(found["day"], day)
    assert X["elev"].to_dict() == dict(enumerate(ELEV, 1))


def test_unmarked_runs_site_by_site(read):
    X, y = read(
        frame(
            "unmarkedMultFrame",
            y=COUNTS[..., 0].reshape(5, 12),
            numPrimary=np.array([4.0]),
            siteCovs=pd.DataFrame({"cover": pd.Categorical(list("aabba"))}, index=list("VWXYZ")),
            obsCovs=pd.DataFrame({"day": DAY.ravel()}),
            yearlySiteCovs=pd.DataFrame({"fire": DAY[..., 0].ravel()}),
        ),
        species="fox",
        seasons=range(2001, 2005),
    )
    assert_array_equal(y.sel(species="fox", season=[2001, 2002, 2003, 2004]), Y[..., 0])
    assert_array_equal(y["day"], DAY)
    assert_array_equal(y["fire"], DAY[..., 0])
    assert X["cover"].to_dict() == dict(zip("VWXYZ", "aabba", strict=True))


def test_every_kind_of_integer_na(read):
    masked = np.ma.array([[1, 0]], mask=[[False, True]], dtype=np.int32)
    bare = np.array([[-(2**31), 0]], dtype=np.int32)
    _, y = read(frame("unmarkedFrameOccuMulti", y=masked, ylist={"fox": masked, "hare": bare}))
    assert_array_equal(y.sel(species=["fox", "hare"]), [[[1, nan], [nan, 0]]])


def test_an_array_with_names_on_one_axis_only(read):
    y = xr.DataArray(COUNTS[:, 0], dims=["i", "j", "k"], coords={"i": None, "k": ["fox", "hare"]})
    _, found = read({"y": y.transpose("k", ...), "occ.covs": {"elev": ELEV}})
    assert_array_equal(found.sel(species=["fox", "hare"]), Y[:, 0])


def test_what_does_not_fit_is_reported(read):
    with pytest.warns(DataWarning, match="Left out .* 'weights'"):
        read({"y": COUNTS[:, 0, :, 0], "weights": np.ones(7)})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"y": COUNTS[:, 0]}, {}, "dims="),
        ({"y": COUNTS[:, 0]}, {"dims": ["site", "visit"]}, "name each axis"),
        ({"y": -np.ones((2, 2))}, {}, "-1.0, which is not a count"),
        ({"y": np.ones((2, 2))}, {"species": ["a", "b"]}, "needs 1 different names"),
        ({"y": np.ones((2, 2))}, {"name": "other"}, "name= one of 'data'"),
        ({"y": [np.ones((2, 2))]}, {}, "several sets"),
        ({"a": np.ones((2, 2)), "b": np.ones((3, 2))}, {}, "one shape"),
        (frame("unmarkedFrameDS", y=np.ones((2, 2))), {}, "unmarkedFrameDS"),
    ],
)
def test_errors(read, data, options, message):
    with pytest.raises(ValueError, match=message):
        read(data, **options)


def test_rds_and_rda_files(tmp_path):
    data = {
        "y": pd.DataFrame(COUNTS[:, 0, :, 0]).add_prefix("v"),
        "occ.covs": pd.DataFrame({"elev": ELEV}),
    }
    rdata.write_rds(tmp_path / "fox.rds", data)
    rdata.write_rda(
        tmp_path / "all.rda", {"fox": data, "sites": pd.DataFrame({"id": [7, 8], "x": [0.5, nan]})}
    )
    for name in ["fox.rds", "all.rda"]:
        X, y = read_r_data(tmp_path / name)
        assert_array_equal(y.sel(species="fox"), Y[:, 0, :, 0])
        assert_array_equal(X["elev"], ELEV)
    assert_array_equal(read_sites(tmp_path / "all.rda", site="id").loc[[7, 8], "x"], [0.5, nan])
    with pytest.raises(ValueError, match="not an R data file"):
        read_r_data(io.BytesIO(b"site,y\nA,1\n"))


def test_published_lists(shared):
    def both(name, **options):
        path = shared / f"data/{name}.rda"
        return rdata.read_rda(path)[name], *read_r_data(path, **options)

    raw, X, y = both("hbefTrends")
    assert_array_equal(y.transpose("species", ...), raw["y"])
    assert_array_equal(y["tod"], raw["det.covs"]["tod"])
    assert y["years"].dims == ("site", "season")
    raw, X, y = both("SwissAtlasHa", dims=("site", "visit", "species"))
    assert y.sum() == (raw["counts"] > 0).sum()
    assert list(X.index) == list(raw["sitecovs"].index)
    with pytest.raises(ValueError, match="use read_histories"):
        read_r_data(shared / "data/crossbill.rda")

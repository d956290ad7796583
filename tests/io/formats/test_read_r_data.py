import gzip
import io
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from pymc_cooccur.exceptions import DataWarning
from pymc_cooccur.io import read_camera_records, read_r_data, read_sites
from pymc_cooccur.io.formats import r_data
from pymc_cooccur.io.tables.rfile import RList

pytestmark = pytest.mark.filterwarnings("ignore:Missing constructor")

FILES = Path(__file__).parent / "r_files"
FOX, HARE = [[0, 1], [1, nan], [0, 0]], [[0, 1], [0, nan], [1, 1]]

# site x season x visit x species, all of different lengths
COUNTS = np.random.default_rng(0).choice([0, 1, 2, nan], size=(5, 4, 3, 2))
Y, DAY, ELEV = np.minimum(COUNTS, 1), np.arange(60.0).reshape(5, 4, 3), np.arange(5.0)


def as_r(value):
    if isinstance(value, RList) or not isinstance(value, dict | list):
        return value
    named = value.items() if isinstance(value, dict) else enumerate(value, 1)
    members = RList({str(key): as_r(member) for key, member in named})
    members.is_named = isinstance(value, dict)
    return members


def frame(kind, **slots):
    members = as_r(slots)
    members.kind = kind
    return members


@pytest.fixture
def read(monkeypatch):
    """Read objects as the parser delivers them, for layouts that need no file of their own."""

    def read(data, **options):
        monkeypatch.setattr(r_data, "r_objects", lambda *_: as_r({"data": data}))
        return read_r_data(io.BytesIO(), **options)

    return read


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


def test_an_array_with_names_on_one_axis_only(read):
    y = xr.DataArray(COUNTS[:, 0], dims=["i", "j", "k"], coords={"k": ["fox", "hare"]})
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
        ({"y": np.ones((2, 2))}, {"seasons": [2020]}, "no seasons to name"),
        ({"y": np.ones((2, 2))}, {"covariates": ["day"]}, "covariates= names 'day'"),
        ({"a": np.ones((2, 2)), "t": np.full((2, 2), 0.5)}, {}, "of 't' .* covariates="),
        ({"a": {"y": np.ones((2, 2))}, "b": {"y": np.ones((3, 2))}}, {}, "'a' and 'b' .* differ"),
        ({"2019": {"y": np.ones((2, 2))}, "2020": {"y": np.ones((2, 2))}}, {}, "like years"),
    ],
)
def test_errors(read, data, options, message):
    with pytest.raises(ValueError, match=message):
        read(data, **options)


def test_rds_and_rda_files(tmp_path):
    rdata = pytest.importorskip("rdata")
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
    rdata = pytest.importorskip("rdata")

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


@pytest.mark.parametrize("shape", [(3, 3, 3, 3), (5, 4, 3, 2)])
def test_covariates_follow_dims(read, shape):
    day = np.arange(np.prod(shape[:3]), dtype=float).reshape(shape[:3])
    for axes in permutations(range(4)):
        own = [axis for axis in axes if axis < 3]
        data = {"counts": np.ones(shape).transpose(axes), "day": day.transpose(own)}
        data["det.covs"] = {
            "flat": day.transpose(own).ravel("F"),
            "fire": day[..., 0].transpose([axis for axis in own if axis < 2]),
        }
        _, y = read(data, dims=[("site", "season", "visit", "species")[axis] for axis in axes])
        assert_array_equal(y["day"], day)
        assert_array_equal(y["flat"], day)
        assert_array_equal(y["fire"], day[..., 0])


def test_a_covariate_of_visits_alone_or_of_either(read):
    dims = ("site", "visit", "season")
    _, y = read({"y": COUNTS[..., 0].transpose(0, 2, 1), "day": DAY[:, 0]}, dims=dims)
    assert_array_equal(y["day"], DAY[:, :1].repeat(4, axis=1))
    with pytest.warns(DataWarning, match="as many columns as there are seasons, and as"):
        read({"y": np.ones((5, 3, 3)), "day": DAY[:, 0]}, dims=dims)


def test_effort_is_no_species(read):
    fox, hare, effort = np.array(FOX), np.array(HARE), np.array([[7, 7], [7, nan], [6.5, 7]])
    one = {"detection_history": fox, "effort": effort}
    scaled = one | {"effort_scaling_parameters": pd.DataFrame({"centre": [1.0], "sd": [2.0]})}
    for data, expected in [
        (one, [FOX]),
        (scaled, [FOX]),
        ({"fox": one, "hare": one | {"detection_history": hare}}, [FOX, HARE]),
        ({"fox": fox, "Effort": effort, "hare": hare}, [FOX, HARE]),
        ({"ylist": [fox, hare], "obsCovs": {"effort": effort}}, [FOX, HARE]),
    ]:
        y = read(data)[1].rename({"Effort": "effort"} if "Effort" in data else {})
        assert_array_equal(y.transpose("species", ...), expected)
        assert_array_equal(y["effort"], effort)


def test_other_matrices_beside_the_species(read):
    data = {"fox": np.array(FOX), "day": DAY[:3, 0, :2]}
    with pytest.warns(DataWarning, match=r"pass covariates=\['day'\]"):
        read(data)
    _, y = read(data, covariates={"day": None, "wind": io.StringIO("a,b\n1,2\n3,4\n5,6")})
    assert_array_equal(y[..., 0], FOX)
    assert_array_equal(y["day"], data["day"])
    assert_array_equal(y["wind"], [[1, 2], [3, 4], [5, 6]])


def test_covariates_that_differ_between_the_frames_of_a_list(read):
    lists = {
        name: {"y": np.array(FOX), "effort": np.full((3, 2), n)} for n, name in enumerate("ab")
    }
    with pytest.warns(DataWarning, match="'effort' differs between the species"):
        _, y = read(lists)
    assert (y["effort_a"].max(), y["effort_b"].min()) == (0, 1)


def test_repeated_row_names(read):
    y = xr.DataArray(np.array(FOX), coords={"dim_0": ["A", "B", "A"]}, dims=["dim_0", "dim_1"])
    with pytest.warns(DataWarning, match="numbered instead"):
        assert list(read({"fox": y, "hare": y})[0].index) == [1, 2, 3]


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("fox.rds", None),
        ("frames.rds", "fox"),
        ("fits.rds", "fits$fox"),
        ("candidates.rds", None),
        ("workspace.RData", None),
        ("workspace.RData", "model"),
        ("text.RData", None),
    ],
)
def test_a_frame_as_r_saves_it(file, name):
    X, y = read_r_data(FILES / file, name=name)
    expected = {
        "habitat": pd.Categorical(["edge", nan, "open"], ["open", "forest", "edge"]),
        "year": pd.Categorical(["3", "1", "2"], ["3", "1", "2"]),
        "burnt": [1, nan, 0],
        "name": ["Z\u00fcrich", "a b?", nan],
        "id": ["7", nan, "9"],
        "day": ["2024-05-01", nan, "2024-05-03"],
        "time": ["2024-01-01 23:30:00", nan, "2024-07-01 00:00:00"],
        "elev": [-1.0, 0, 1],
        "xy.east": [1.0, 2, 3],
        "xy.north": [4.0, 5, 6],
    }
    pd.testing.assert_frame_equal(X, pd.DataFrame(expected, pd.Index(list("ABC"), name="site")))
    assert_array_equal(y, np.array(FOX)[..., None])
    assert_array_equal(y["wind"], [[0.5, 1], [1.5, 2], [2.5, 3]])
    assert y["observer"].values[0].tolist() == y["observer"].attrs["levels"] == ["zed", "amy"]


@pytest.mark.parametrize("file", ["frames.rds", "fits.rds"])
def test_a_list_of_species_is_joined_by_site(file):
    X, y = read_r_data(FILES / file)
    assert_array_equal(y.sel(species=["fox", "hare"]).transpose("species", ...), [FOX, HARE])
    assert_array_equal(X["elev"], [-1, 0, 1])


def test_factors_stay_factors_in_tables():
    X = read_sites(FILES / "tables.RData", site=False, sheet="reports$sites")
    assert list(X["habitat"].cat.categories) == ["open", "forest", "edge"]
    assert X["year"].to_dict() == {1: "3", 2: "1", 3: "2"}


@pytest.mark.parametrize(
    ("records", "cameras", "options", "days"),
    [
        ("chicago", None, {}, [0, 1, 0, 1, 0]),
        ("london", None, {}, [0, 1, 0, 1, 0]),
        ("utc", None, {}, [0, 1, 0, 1, 0]),
        ("broken_down", None, {}, [0, 1, 0, 1, 0]),
        ("zoneless", None, {"timezone": "America/Chicago"}, [0, 1, 0, 1, 0]),
        ("utc", None, {"timezone": "Africa/Nairobi"}, [0, 0, 1, 1, 0]),
        ("chicago", FILES / "tables.RData", {}, [0, 1, 0, 1, 0]),
        ("zoneless", FILES / "tables.RData", {}, [0, 1, 0, 1, 0]),
        ("utc", FILES / "tables.RData", {}, [0, 1, 1, 0, 0]),
    ],
)
def test_date_times_keep_their_zones(records, cameras, options, days):
    cameras = cameras or io.StringIO("Station,Setup_date,Retrieval_date\nA,2024-03-08,2024-03-12")
    _, y = read_camera_records(
        FILES / "tables.RData", cameras, sheet=[records, "cameras"], occasion=1, **options
    )
    assert_array_equal(y.values.ravel(), days)


def test_a_date_time_without_a_zone_needs_one():
    cameras = io.StringIO("Station,Setup_date,Retrieval_date\nA,2024-03-08,2024-03-12")
    with pytest.raises(ValueError, match=r"row 1 of 'zoneless' .* without its zone.*timezone="):
        read_camera_records(FILES / "tables.RData", cameras, sheet="zoneless")


@given(st.integers(5, 2500))
def test_a_file_cut_short_is_called_so(length):
    content = gzip.decompress((FILES / "fits.rds").read_bytes())
    with pytest.raises(ValueError, match="damaged or cut short"):
        read_r_data(io.BytesIO(content[:length]))

import hashlib
import http.server
import re
import socket
import threading
import warnings

import numpy as np
import pytest

from pymc_cooccur import datasets
from pymc_cooccur.datasets import downloads
from pymc_cooccur.datasets.downloads import local_copy
from pymc_cooccur.datasets.published import (
    fetch_chicago,
    fetch_hubbard_brook,
    fetch_mesocarnivores,
    fetch_swiss_birds,
)

CONTENT = b"site,count\nA,1\n"


@pytest.fixture
def server(monkeypatch, tmp_path):
    """A loopback server in place of the publisher, and an empty cache."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            httpd.requests.append(self.path)
            self.send_response(httpd.status)
            self.end_headers()
            self.wfile.write(httpd.content)

        def log_message(self, *args):
            pass

    httpd = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    httpd.requests, httpd.content, httpd.status = [], CONTENT, 200
    threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
    files = {"a.csv": ("owner/repo/abc", hashlib.sha256(CONTENT).hexdigest())}
    monkeypatch.setattr(downloads, "_FILES", files)
    monkeypatch.setattr(downloads, "_HOST", f"http://127.0.0.1:{httpd.server_port}")
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.delenv("PYMC_COOCCUR_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield httpd
    httpd.shutdown()
    httpd.server_close()


def test_a_file_is_downloaded_once(server, tmp_path):
    assert local_copy("a.csv", None) == local_copy("a.csv", None) == tmp_path / "cache/a.csv"
    assert (tmp_path / "cache/a.csv").read_bytes() == CONTENT
    assert server.requests == ["/owner/repo/abc/data/a.csv"]


def test_data_home_wins_over_the_environment(server, tmp_path, monkeypatch):
    monkeypatch.setenv("PYMC_COOCCUR_DATA", str(tmp_path / "env"))
    assert local_copy("a.csv", None) == tmp_path / "env/a.csv"
    assert local_copy("a.csv", tmp_path / "new/home") == tmp_path / "new/home/a.csv"


def test_a_read_only_home_is_used_or_passed_over(server, tmp_path, monkeypatch):
    monkeypatch.setattr(downloads.os, "access", lambda *args: False)  # chmod spares root
    assert local_copy("a.csv", tmp_path) == tmp_path / "cache/a.csv"
    (tmp_path / "a.csv").write_bytes(CONTENT)
    assert local_copy("a.csv", tmp_path) == tmp_path / "a.csv"
    assert len(server.requests) == 1


def test_a_users_differing_file_is_left_alone(server, tmp_path):
    (tmp_path / "a.csv").write_bytes(b"mine")
    with pytest.raises(ValueError, match="differs from the published file"):
        local_copy("a.csv", tmp_path)
    assert (tmp_path / "a.csv").read_bytes() == b"mine"
    assert server.requests == []


def test_a_damaged_cache_is_renewed(server):
    local_copy("a.csv", None).write_bytes(b"damaged")
    assert local_copy("a.csv", None).read_bytes() == CONTENT


def test_a_corrupt_download_is_discarded(server, tmp_path):
    server.content = CONTENT[:-3]
    with pytest.raises(OSError, match="failed its SHA-256 check"):
        local_copy("a.csv", None)
    assert list((tmp_path / "cache").iterdir()) == []


def test_a_refused_download_names_the_address(server):
    server.status = 404
    with pytest.raises(OSError, match=r"save http://127.*/data/a\.csv"):
        local_copy("a.csv", None)


def test_offline_says_how_to_supply_the_file(server, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(downloads, "_HOST", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(OSError, match=r"Could not download a\.csv.*PYMC_COOCCUR_DATA"):
            local_copy("a.csv", None)


def assert_conventions(X, y, **sizes):
    assert list(y.sizes.items()) == list(sizes.items())
    assert X.index.name == "site"
    assert list(X.index) == list(y["site"].values)
    assert y.dtype == float
    assert set(np.unique(y.fillna(0))) == {0, 1}
    assert X.notna().all(axis=None)


def test_chicago(shared):
    X, y = fetch_chicago(data_home=shared / "data")
    assert_conventions(X, y, site=103, season=13, visit=4, species=3)
    assert list(y["season"].values[:5]) == ["SP10", "SU10", "FA10", "WI11", "SP11"]
    assert y.sum(["site", "season", "visit"]).to_series().to_dict() == {
        "Coyote": 964,
        "Opossum": 971,
        "Raccoon": 1425,
    }
    assert y.count() == 3 * 3958
    assert y.notnull().any(["visit", "species"]).sum() == 1066
    assert list(X) == ["URB"]
    assert X["URB"].agg(["min", "max"]).tolist() == pytest.approx([-3.456, 3.686], abs=1e-3)
    assert X["URB"].var() / 3 == pytest.approx(0.7876, abs=1e-4)


def test_mesocarnivores(shared):
    rdata = pytest.importorskip("rdata")
    raw = rdata.read_rda(shared / "data/MesoCarnivores.rda")["MesoCarnivores"]
    X, y = fetch_mesocarnivores(data_home=shared / "data")
    assert_conventions(X, y, site=1437, visit=3, species=3)
    for name in ["bobcat", "coyote", "redfox"]:
        np.testing.assert_array_equal(y.sel(species=name), raw[name])
    np.testing.assert_array_equal(X["HDens_5km"], raw["sitecovs"]["HDens_5km"])


def test_swiss_birds(shared):
    pytest.importorskip("rdata")
    X, y = fetch_swiss_birds(data_home=shared / "data")
    assert_conventions(X, y, site=2318, visit=3, species=61)
    assert list(X) == ["elevation", "slope", "northness", "forest"]
    assert y.sel(species="Great Tit").max("visit").sum() == 492
    assert "Firecrest" in y["species"]  # published with a trailing space
    np.testing.assert_array_equal(y["date"].isnull(), y.isnull().all("species"))
    np.testing.assert_allclose([*X.mean(), y["date"].mean()], 0, atol=1e-12)
    np.testing.assert_allclose([*X.std(), y["date"].std(ddof=1)], 1)

    X, y = fetch_swiss_birds(data_home=shared / "data", min_sites=0, standardize=False)
    assert (y.sizes["species"], X["elevation"].iloc[0], y["date"].min()) == (78, 752.625, 103)
    with pytest.raises(ValueError, match="min_sites=5000 leaves no species"):
        fetch_swiss_birds(data_home=shared / "data", min_sites=5000)


def test_hubbard_brook(shared):
    pytest.importorskip("rdata")
    X, y = fetch_hubbard_brook(data_home=shared / "data")
    assert_conventions(X, y, site=373, season=9, visit=3, species=12)
    assert y["season"].values.tolist() == list(range(2010, 2019))
    surveyed = y.notnull().any("species").values
    assert (y.sum(), (~surveyed).sum()) == (20763, 1301)
    for name in ["day", "time"]:
        assert y[name].values[surveyed].mean() == pytest.approx(0, abs=1e-12)
    _, raw = fetch_hubbard_brook(data_home=shared / "data", standardize=False)
    assert np.nanmin(raw["day"]) == 138


def published(shared, file, name):
    with warnings.catch_warnings(action="ignore"):  # about classes and encodings that it guesses
        return pytest.importorskip("rdata").read_rda(shared / "data" / file)[name]


def test_hubbard_brook_points_lie_on_their_elevations(shared):
    X, y = datasets.fetch_hubbard_brook_2015(data_home=shared / "data")
    assert_conventions(X, y, site=373, visit=3, species=12)
    assert X.iloc[0].to_dict() == pytest.approx(
        {"east": 280_000, "north": 4_868_400, "elevation": 475.268}
    )
    assert (y["day"][0, 0], y["time"][0, 0]) == (156, 330)
    layer = datasets.fetch_hubbard_brook_elevation(data_home=shared / "data")["elevation"]
    assert (dict(layer.sizes), layer.count()) == ({"north": 169, "east": 386}, 46_090)
    np.testing.assert_allclose(layer["east"].diff("east"), 22.3)
    np.testing.assert_allclose(layer["north"].diff("north"), -30.9)
    under = layer.sel(X[["east", "north"]].to_xarray().data_vars, method="nearest")
    assert under.count() > 365
    assert abs(under - X["elevation"].to_numpy()).max() < 12
    pytest.importorskip("rioxarray")
    assert (layer.rio.crs.to_epsg(), layer.rio.x_dim) == (26919, "east")


def test_swiss_survey(shared):
    X, y = datasets.fetch_swiss_survey_2014(data_home=shared / "data")
    assert_conventions(X.drop(columns="observer"), y, site=267, visit=3, species=158)
    np.testing.assert_array_equal(
        y, published(shared, "MHB2014.rda", "MHB2014")["counts"].clip(max=1)
    )
    assert (y == 1).any(["site", "visit"]).sum() == 145
    assert y.isel(species=0).count("visit").to_series().value_counts().to_dict() == {
        3: 219,
        2: 47,
        0: 1,
    }
    assert list(X.index[X["observer"].isna()]) == ["Q030"]
    assert X.loc["Q001"].tolist() == [922942, 63276, 450, 3, 6.4, "386"]
    heron = y.sel(species="Grey Heron", site="Q001", visit=2)
    names = "mass", "length", "wingspan", "latin", "date", "duration"
    assert [heron[name] for name in names] == [1800, 90, 165, "Ardea cinerea", 52, 220]


def test_fungi_and_their_tree(shared):
    X, y, tree = datasets.fetch_fungi(data_home=shared / "data")
    raw = published(shared, "fungi.RData", "fungi")
    assert_conventions(X, y, site=1666, visit=1, species=215)
    np.testing.assert_array_equal(y[:, 0], raw["Y"])
    np.testing.assert_array_equal(y["fruit_body"], raw["TR"]["FB.type"])
    assert X[["region", "reserve"]].nunique().tolist() == [8, 53]
    # Each branch adds its length to the covariance of all the tips beneath it.
    tips, starts, covariance = [], [], np.zeros((215, 215))
    for token in re.findall(r"[()]|:[^,)]+|[^(),:;]+", tree):
        if token == "(":
            starts.append(len(tips))
        elif token == ")":
            first = starts.pop()
        elif token[0] == ":":
            covariance[first : len(tips), first : len(tips)] += float(token[1:])
        else:
            first = len(tips)
            tips.append(token)
    assert sorted(tips) == sorted(y["species"].values)
    np.testing.assert_allclose(covariance, raw["C"].sel(dim_0=tips, dim_1=tips), atol=1e-12)


def test_sparrows(shared):
    X, y = datasets.fetch_sparrows(data_home=shared / "data")
    assert_conventions(X, y, site=173, season=16, visit=3, species=1)
    raw = published(shared, "final-data.Rdata", "dat.conv")
    codes = (1 + y + y["confirmed"]).squeeze("species")
    for ours, name in [(codes, "Y"), (y["date"], "date"), (y["hr"], "hr")]:
        np.testing.assert_array_equal(ours.transpose("site", "visit", "season"), raw[name])
    assert y["confirmed"].dtype == bool
    assert y["season"].values.tolist() == list(range(1996, 2012))

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import pymc_cooccur as co
from pymc_cooccur.inference import nuts

SHARED = Path(__file__).absolute().parents[2] / "shared"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--chain-seed", type=int, default=0, help="send every chain another way")


@pytest.fixture(scope="session", autouse=True)
def _other_chains(request):
    """As on another processor, where the same seed gives the same data but other draws."""
    shift, sample = request.config.getoption("--chain-seed"), nuts.sample
    with pytest.MonkeyPatch.context() as patch:
        if shift:
            patch.setattr(
                nuts, "sample", lambda *a, **k: sample(*a, **k | {"seed": k.get("seed", 0) + shift})
            )
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real data sets and field files, which the repository does not hold."""
    if not SHARED.is_dir():
        reason = "the real data sets are not in ../shared"
        if os.environ.get("PYMC_COOCCUR_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def chicago(shared):
    return co.datasets.fetch_chicago(data_home=shared / "data")


@pytest.fixture(scope="session")
def crossbills(shared):
    """1999 to 2001, standardized. A visit with no date is missing."""
    table = pytest.importorskip("rdata").read_rda(shared / "data/crossbill.rda")["crossbill"]
    y, date = (
        table.filter(regex=f"^{kind}(99|00|01)").astype(float).to_numpy().reshape(-1, 3, 3)
        for kind in ("det", "date")
    )
    y, X = np.where(np.isnan(date), np.nan, y), table[["ele", "forest"]].astype(float)
    date = (date - np.nanmean(date)) / np.nanstd(date, ddof=1)
    dims = "site", "season", "visit", "species"
    return (X - X.mean()) / X.std(), xr.DataArray(y[..., None], {"date": (dims[:3], date)}, dims)

import json
import os
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_cooccur as co

RELEASED = sorted((Path(__file__).parents[1] / "saved_models").glob("*.nc"))


@pytest.fixture(scope="module")
def study():
    """Labels and covariates of every type that a file might mangle."""
    X, y, _ = co.datasets.make_dynamic_cooccurrence(random_state=0)
    sites = pd.Index([f"{i:03}" for i in range(103)], name="site")
    X = X.set_axis(sites).assign(
        **{"soil/type": pd.Categorical(np.resize(["sand", "clay"], 103), ["sand", "peat", "clay"])},
        band=pd.cut(np.arange(103), 2),
        fenced=np.arange(103) % 3 == 0,
        notes=None,
    )
    crew = np.where(
        y.notnull().any("species"), np.resize(["Zoë", "NA", ""], y.shape[:3]).astype(object), np.nan
    )
    coords = {
        "site": sites,
        "season": pd.date_range("2010", periods=13, freq="YS"),
        "crew/team": (y.dims[:3], crew),
    }
    return X, y.assign_coords(coords | {"species": ["=SUM(1)", "<b>é/狐</b>", "007"]})


@pytest.fixture(scope="module")
def model(study):
    formulas = {
        "initial": "~ 1",
        "colonization": "~ scale(URB) + `soil/type`",
        "extinction": "~ band + fenced",
    }
    return co.DynamicCooccurrence(
        **formulas,
        detection="~ `crew/team`",
        method="ml",
        start={("detection", "007", "Intercept"): 0.5},
        draws=20,
        random_state=0,
    ).fit(*study)


@pytest.fixture
def saved(model, tmp_path):
    model.save(tmp_path / "model.nc")
    return tmp_path / "model.nc"


def test_everything_comes_back(model, study, saved):
    loaded = co.load(saved)
    assert loaded.get_params() == model.get_params()
    assert (loaded.species_, loaded.aic_) == (model.species_, model.aic_)
    assert list(loaded.feature_names_in_) == list(model.feature_names_in_)
    pd.testing.assert_frame_equal(loaded.summary(), model.summary())
    xr.testing.assert_equal(loaded.idata_, model.idata_)
    xr.testing.assert_equal(loaded.predict_occupancy(*study), model.predict_occupancy(*study))
    loaded.save(saved)
    assert co.load(saved).score(*study) == model.score(*study)


def test_a_custom_prior_is_not_quietly_replaced(study, tmp_path):
    priors = {"detection": lambda name, dims: pm.Logistic(name, 0.0, 1.0, dims=dims)}
    X, y = study[0][["URB"]], study[1]
    model = co.DynamicCooccurrence(priors=priors, method="map", draws=20).fit(X, y)
    model.save(tmp_path / "model.nc")
    loaded = co.load(tmp_path / "model.nc")
    np.testing.assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
    with pytest.raises(ValueError, match="prior for detection was code"):
        loaded.fit(X, y)


def test_truncated_damaged_and_foreign_files(model, saved):
    whole = saved.read_bytes()
    at = whole.index(model.idata_["posterior"]["colonization"].values.tobytes()[:16])
    for content in (
        b"",
        whole[:100],
        whole[:-200],
        b"site,URB\n",
        whole[:at] + b"damaged!" + whole[at + 8 :],
    ):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="truncated, damaged or not a saved"):
            co.load(saved)
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a model saved by pymc_cooccur"):
        co.load(saved)


def test_a_newer_format_asks_for_an_upgrade(saved):
    with h5netcdf.File(saved, "a") as file:
        file.attrs["pymc_cooccur_format"] = 99
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        co.load(saved)


@pytest.mark.parametrize(
    "formula",
    [
        "~ I(open('{}', 'w').write('x'))",
        "~ np.save('{}', URB)",
        "~ {{URB.to_csv('{}')}}",
        "~ C(URB, [open('{}', 'w') for i in [1]])",
    ],
)
def test_a_formula_in_a_file_cannot_run_code(saved, formula):
    with h5netcdf.File(saved, "a") as file:
        header = json.loads(file.attrs["pymc_cooccur_header"])
        header["arguments"]["initial"] = formula.format((saved.parent / "marker").as_posix())
        file.attrs["pymc_cooccur_header"] = json.dumps(header)
    with pytest.raises(ValueError, match="Formulas may use arithmetic"):
        co.load(saved)
    assert list(saved.parent.iterdir()) == [saved]


def test_a_failed_save_leaves_the_old_file_whole(model, saved, monkeypatch):
    def disk_full(tree, path, **options):
        Path(path).write_bytes(b"half")
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", disk_full)
    with pytest.raises(OSError, match="No space"):
        model.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.filterwarnings("ignore:This fit is from a file of format version 1")
@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_files_of_every_format_version_open(path):
    """Each was saved from simulated data, with its predictions beside it. Never regenerate one."""
    model, expected = co.load(path), json.loads(path.with_suffix(".json").read_text())
    np.testing.assert_allclose(
        model.predict_proba(pd.DataFrame(expected["X"])), expected["occupancy"], rtol=1e-9
    )
    estimates = model.summary().query("process != 'autologistic'")["estimate"]
    np.testing.assert_allclose(estimates, expected["estimates"], rtol=1e-9)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o400, 0o664])
def test_saving_again_gives_nobody_new_access(model, saved, mode, monkeypatch):
    write, while_written = xr.DataTree.to_netcdf, []

    def watched(tree, path, **options):
        while_written.append(path.stat().st_mode & 0o777)
        write(tree, path, **options)
        while_written.append(path.stat().st_mode & 0o777)

    (usual := saved.with_name("usual")).touch()
    assert saved.stat().st_mode == usual.stat().st_mode
    saved.chmod(mode)
    monkeypatch.setattr(xr.DataTree, "to_netcdf", watched)
    model.save(saved)
    assert while_written == [0o600, 0o600]
    assert saved.stat().st_mode & 0o777 == mode


@pytest.mark.filterwarnings("ignore::pymc_cooccur.DataWarning")
def test_an_old_file_keeps_its_rules_when_saved_again_and_a_refit_takes_the_new(tmp_path):
    old = co.load(Path(__file__).parents[1] / "saved_models/v1_old_defaults.nc")
    old.save(tmp_path / "again.nc")
    for model in (old, co.load(tmp_path / "again.nc")):
        np.testing.assert_array_equal(model.predict_rate(None, "detection")["mean"], 0.5)
    survey = old.fit_.spec.survey
    refit = old.set_params(method="ml").fit(survey.X, survey.y)
    np.testing.assert_array_equal(refit.predict_rate(None, "detection")["mean"], 1)

"""The shape that docs/architecture.md describes. import-linter holds the layers."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK
from scipy.special import expit

import pymc_cooccur as co
from pymc_cooccur.design.terms import Vocabulary
from pymc_cooccur.estimators.cooccurrence import Cooccurrence
from pymc_cooccur.families.equations import Equations, Sum

PACKAGE = Path(co.__file__).parent
ESTIMATORS = [kind for name in co.__all__ if hasattr(kind := getattr(co, name), "specify")]


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_an_estimator_has_a_short_ancestry_and_documented_methods(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("pymc_cooccur")]
    assert len(ours) <= 4
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    members = [getattr(kind, name) for name in names]  # some are the defaults of arguments
    methods = [member for member in members if callable(member) or isinstance(member, property)]
    assert len(methods) > 15
    assert [method for method in methods if not inspect.getdoc(method)] == []


def test_folders_are_small_and_no_module_takes_anothers_private_names():
    for folder in (path.parent for path in PACKAGE.rglob("__init__.py")):
        assert len(list(folder.glob("[!_]*.py"))) <= 15, folder
        assert not list(folder.glob("_[!_]*.py"))
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pymc_cooccur"):
                assert not [alias.name for alias in node.names if alias.name[0] == "_"], path


class Sticky(Cooccurrence):
    """A sixth model: each species keeps its state, present or absent, with one probability."""

    PRIOR_NAMES = ("initial", "inertia", "detection")
    EQUATIONS = Equations(
        initial=[Sum(("initial",))],
        transition=[Sum(("inertia",), when="present"), Sum(("inertia",), when="absent", sign=-1)],
        detection=[Sum(("detection",))],
    )

    def __init__(
        self,
        *,
        inertia="~ 1",
        method="nuts",
        start=None,
        priors=None,
        draws=100,
        tune=100,
        chains=2,
        random_state=None,
        progressbar=False,
        sample_kwargs=None,
    ):
        self._store(locals())

    def specify(self, survey):
        words = Vocabulary(survey.species)
        formulas = {
            "initial": ("first", words.main("initial", "~ 1")),
            "inertia": ("step", words.main("inertia", self.inertia)),
            "detection": ("visit", words.main("detection", "~ 1")),
        }
        return self._family(survey, formulas, self.EQUATIONS)


@pytest.mark.filterwarnings("ignore::pymc_cooccur.ConvergenceWarning")
@pytest.mark.parametrize("method", ["ml", pytest.param("nuts", marks=pytest.mark.slow)])
def test_a_sixth_model_is_one_class(method):
    rng = np.random.default_rng(0)
    flips = rng.random((2000, 6, 1, 1)) < np.array([0.2] + [0.1] * 5)[:, None, None]
    y = 1.0 * (flips.cumsum(1) % 2 * (rng.random((2000, 6, 4, 1)) < 0.6))
    model = Sticky(method=method, **QUICK).fit(None, y)
    np.testing.assert_allclose(expit(model.summary()["estimate"]), [0.2, 0.9, 0.6], atol=0.04)
    np.testing.assert_allclose(model.predict_proba(None), 0.5)
    assert model.check_fit("season", n_draws=100).p_value > 0.05
    with pytest.raises(TypeError, match="package's own models"):
        model.save("sticky.nc")


def test_a_reader_loads_neither_pymc_nor_matplotlib():
    script = (
        "import sys, pandas as pd, pymc_cooccur as co\n"
        "co.read_sites(pd.DataFrame({'site': ['a', 'b'], 'forest': [0.1, 0.2]}), site='site')\n"
        "print(*sys.modules)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    loaded = set(result.stdout.split())
    assert "pymc_cooccur.io" in loaded, result.stderr
    assert not loaded & {"pymc", "pytensor", "numba", "matplotlib", "sklearn", "arviz"}


def test_folders_are_attributes_of_the_package():
    script = "import pymc_cooccur as co; print(co.estimators.dynamic.__name__, co.io.__name__)"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.split() == ["pymc_cooccur.estimators.dynamic", "pymc_cooccur.io"]
    assert not hasattr(co, "nothing")

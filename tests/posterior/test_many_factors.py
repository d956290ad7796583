"""As many factors as species, as in figure 1 of Tobler et al. (2019), or more."""

import numpy as np
import pytest
from helpers import QUICK

import pymc_cooccur as co
from pymc_cooccur.posterior.probit.ordination import align

X, Y, _ = co.datasets.make_jsdm(40, 3, n_factors=1, random_state=0)


def test_it_warns():
    with pytest.warns(co.DataWarning, match="n_factors=3 is more than 3 species need"):
        model = co.LatentVariableJSDM(n_factors=3).build_model(X, Y)
    assert len(model.coords["factor"]) == 3


@pytest.mark.parametrize("n_factors", [3, 5])
def test_the_axes_left_out_hold_nothing(n_factors):
    theta = np.random.default_rng(0).normal(size=(2, 10, 3, n_factors))
    aligned = align(theta)
    assert aligned.shape == (2, 10, 3, 3)
    np.testing.assert_allclose(aligned @ aligned.mT, theta @ theta.mT, atol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_cooccur.ConvergenceWarning")
def test_scree_and_ordination():
    model = co.LatentVariableJSDM(n_factors=4, **QUICK)
    with pytest.warns(co.DataWarning, match="species need") as caught:
        table = co.scree(model, X, Y, [4], progressbar=False)
    assert sum(warning.category is co.DataWarning for warning in caught) == 1
    with pytest.warns(co.DataWarning, match="species need"):
        result = model.fit(X, Y).ordination()
    assert dict(result["sites"].sizes) == {"site": 40, "axis": 3}
    assert 3 * (1 - result["explained"].sum()) == pytest.approx(table.loc[4, "mean"])

"""The JSDMs' group effects, against indicator columns, quadrature and finite differences."""

from dataclasses import replace

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import finite_differences
from scipy.special import expit, ndtr

from pymc_cooccur.compat import quiet_compilation
from pymc_cooccur.likelihood.probit.model import CHOLESKY_OP, FACTOR_OP, InOrder, ProbitModel

SPECIES, LEVELS = 3, 5


class Case:
    """Two effects on each process. Detection's are one for the site and one for the visit."""

    def __init__(self, op, n_visits=3, on="xv", n_sites=139):  # two chunks, and spare lanes
        rng = np.random.default_rng(0)

        def groups(*shape):
            index = rng.integers(LEVELS, size=(*shape, 2))
            if len(shape) == 2:
                index[..., 0], index[..., 1] = index[:, :1, 0], np.arange(n_visits) % LEVELS
            return rng.normal(size=index.shape), index

        self.model = ProbitModel(
            op,
            rng.normal(size=(n_sites, 2)),
            rng.normal(size=(n_sites, n_visits, 2)) if n_visits else None,
            groups(n_sites) if "x" in on else None,
            groups(n_sites, n_visits) if "v" in on else None,
        )
        shapes = (SPECIES, 5), (SPECIES, 2 * bool(n_visits)), (n_sites, 3), (SPECIES, LEVELS)
        self.parameters = [rng.normal(0, 0.5, shape) for shape in shapes]
        if op == CHOLESKY_OP:
            self.parameters[0][:, 2:] *= np.tri(3, k=-1)
        self.y = 1.0 * (rng.random((n_sites, 1, max(n_visits, 3), SPECIES)) < 0.2)
        self.y[rng.random(self.y.shape) < 0.15] = np.nan
        self.weights = np.linspace(-1, 2, n_sites)

    def run(self, model, parameters):
        return model.op.run(self.weights, (*parameters, *model.pack(self.y)))

    def with_indicators(self):
        """The same model with a column for each level, and its parameters."""
        model, (slopes, alpha, latent, effects) = self.model, self.parameters

        def widen(design, groups):
            z, index = groups or (np.zeros((*design.shape[:-1], 0)),) * 2
            columns = (z[..., None] * (index[..., None] == np.arange(LEVELS))).sum(-2)
            return np.concatenate([columns, design], -1)

        v = None if model.v is None else widen(model.v, model.v_effects)
        alpha = alpha if v is None else np.hstack([effects, alpha])
        parameters = np.hstack([effects, slopes]), alpha, latent, effects[:, :0]
        return ProbitModel(model.op, widen(model.x, model.x_effects), v), parameters


@pytest.fixture(params=[FACTOR_OP, CHOLESKY_OP], ids=str)
def op(request):
    return request.param


@pytest.fixture(params=[(3, "xv"), (1, "xv"), (14, "v"), (3, "x"), (0, "x"), (3, "")], ids=str)
def case(request, op):
    return Case(op, *request.param)


def test_value_and_gradients_equal_those_of_indicator_columns(case):
    loglik, slopes, alpha, latent, _ = case.run(*case.with_indicators())
    effects = slopes[:, :LEVELS] + (alpha[:, :LEVELS] if alpha.size else 0)
    expected = loglik, slopes[:, LEVELS:], alpha[:, LEVELS:], latent, effects
    for ours, theirs in zip(case.run(case.model, case.parameters), expected, strict=True):
        assert np.isfinite(ours).all()
        np.testing.assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)


def test_the_effects_gradient_equals_finite_differences(case):
    *others, effects = case.parameters
    expected = finite_differences(
        lambda u: case.weights @ case.run(case.model, (*others, u))[0], effects
    )
    np.testing.assert_allclose(case.run(case.model, case.parameters)[4], expected, atol=1e-6)


def test_predictions_and_simulations_equal_those_of_indicator_columns(case):
    (wide, parameters), (_, alpha, _, effects) = case.with_indicators(), case.parameters
    sites, draws = slice(5, 30), np.array([1, -2])[:, None, None]
    part, y = case.model.at(sites), case.y[sites]
    np.testing.assert_allclose(
        part.log_histories(draws * alpha, y, draws * effects),
        wide.at(sites).log_histories(draws * parameters[1], y),
        atol=1e-12,
    )
    expected = np.einsum("kn,dsn->kds", wide.x[sites, :LEVELS], draws * effects)
    np.testing.assert_allclose(
        part.occupancy_offsets(draws * effects), expected, atol=1e-12, strict=True
    )
    ours, theirs = (
        InOrder(model, np.array([2, 0, 1])).simulate(
            ~np.isnan(case.y), np.random.default_rng(0), *values
        )
        for model, values in ((case.model, case.parameters), (wide, parameters))
    )
    np.testing.assert_array_equal(ours, theirs)


def test_one_factor_integrates_to_the_probit_of_the_shifted_predictor():
    case = Case(FACTOR_OP, n_sites=11)
    case.y = y = case.y[..., :1]
    model, (slopes, alpha, _, effects) = case.model, (p[:1] for p in case.parameters)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    logs = [case.run(model, (slopes[:, :3], alpha, np.full((11, 1), f), effects))[0] for f in nodes]

    on_x, on_v = ((z * effects[0, i]).sum(-1) for z, i in (model.x_effects, model.v_effects))
    psi = ndtr((model.x @ slopes[0, :2] + on_x) / np.hypot(1, slopes[0, 2]))
    p, y = expit(model.v @ alpha[0] + on_v), y[:, 0, :, 0]
    expected = psi * np.nanprod(y * p + (1 - y) * (1 - p), 1) + (1 - psi) * ~(y == 1).any(1)
    np.testing.assert_allclose(weights @ np.exp(logs) / weights.sum(), expected, rtol=1e-10)


def test_a_graph_gets_the_effects_gradient(op):
    case, effects = Case(op), pt.dmatrix()
    data = [pytensor.shared(array) for array in case.model.pack(case.y)]
    total = (op(*case.parameters[:3], effects, *data)[0] * case.weights).sum()
    with quiet_compilation():
        gradient = pytensor.function([effects], pt.grad(total, effects), mode="NUMBA")(
            case.parameters[3]
        )
    np.testing.assert_array_equal(gradient, case.run(case.model, case.parameters)[4])


@pytest.mark.parametrize("index", [-1, LEVELS])
@pytest.mark.parametrize("process", ["x_effects", "v_effects"])
def test_an_index_outside_the_effects_is_an_error(op, process, index):
    case = Case(op)
    getattr(case.model, process)[1].flat[-1] = index
    with pytest.raises(IndexError, match="level"):
        case.run(case.model, case.parameters)
    with pytest.raises(IndexError, match="level"):
        case.model.simulate(~np.isnan(case.y), np.random.default_rng(0), *case.parameters)


def test_shapes_that_disagree_are_errors(op):
    case = Case(op)
    model, (slopes, alpha, latent, effects) = case.model, case.parameters
    with pytest.raises(IndexError, match="own row"):
        case.run(model, (slopes, alpha, latent, effects[:2]))
    with pytest.raises(ValueError, match="same draws"):
        model.log_histories(np.stack([alpha, alpha]), case.y, effects[None])
    for v in (None, model.v[:, :1]):
        with pytest.raises(ValueError, match="sites and visits"):
            replace(model, v=v)

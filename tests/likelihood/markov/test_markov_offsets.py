"""Effects with levels, against indicator columns, path enumeration and finite differences."""

import tracemalloc
from dataclasses import replace
from itertools import product

import numba
import numpy as np
import pytest
from scipy.special import expit

from pymc_cooccur.likelihood.hmm import forward_backward as fb
from pymc_cooccur.likelihood.markov.conditional import Conditional, Effect
from pymc_cooccur.likelihood.markov.model import MarkovModel
from pymc_cooccur.likelihood.markov.two_state import TwoStateModel
from pymc_cooccur.likelihood.simd.lanes import as_lanes, to_blocks

SITES, SEASONS, VISITS = 11, 3, 2  # so that the last block has spare lanes
ONE, SLOPE, SITE, TIME, MIXED = range(5)  # the columns
N_LEVELS = {SITE: SITES, TIME: SEASONS, MIXED: 3}


def design(rng, n_times, n_visits):
    """Levels that differ only by site, only by time, and by everything."""
    shape = SITES, n_times, n_visits
    site, time, _ = np.indices(shape)
    return np.stack(
        [np.ones(shape), rng.normal(size=shape), site, time, rng.integers(3, size=shape)], -1
    )


def build(kind, n_species, varying=True, moves=True, joint=False, n_seasons=SEASONS, scale=0.5):
    """A model with every sort of effect on every logit, its coefficients, and data."""
    rng, n = np.random.default_rng(0), 0
    own = [1 << s for s in range(1 if kind is TwoStateModel else n_species)]

    def conditional(logits, n_times, n_visits, nested=False):
        nonlocal n
        effects = []
        for logit, (column, level) in product(
            logits, [(ONE, SITE), (ONE, TIME), (SLOPE, MIXED), (SLOPE, -1)]
        ):
            effects.append(Effect(n, column, *logit, level=level))
            n += N_LEVELS.get(level, 1)
        x = design(rng, n_times, n_visits) if varying else design(rng, 1, 1)
        return Conditional(len(own), effects, x, nested)

    main = [(s,) for s in own] + [(3,)] * joint
    steps = [(s, 0, s) for s in own] + [(s, s, 0, -1) for s in own] + [(1, 2)] * (len(own) > 1)
    model = kind(
        conditional(main, 1 if moves else n_seasons, 1),
        conditional(steps, max(n_seasons - 1, 1), 1) if moves else None,
        conditional(main, n_seasons, VISITS, nested=True),
    )
    y = 1.0 * (rng.random((SITES, n_seasons, VISITS, n_species)) < 0.3)
    y[rng.random(y.shape) < 0.15] = np.nan
    return model, rng.normal(0, scale, (n_species // len(own), n)), y


def with_indicators(model):
    """The same model and coefficients, with a column for each level."""

    def expand(part):
        effects, columns = [], []
        for e in part.effects:
            for k in range(N_LEVELS.get(e.level, 1)):
                effects.append(
                    e._replace(coefficient=e.coefficient + k, column=len(columns), level=-1)
                )
                chosen = e.level < 0 or part.design[..., e.level] == k
                columns.append(part.design[..., e.column] * chosen)
        return replace(part, effects=effects, design=np.stack(columns, -1))

    transition = model.transition and expand(model.transition)
    return type(model)(expand(model.initial), transition, expand(model.detection))


CASES = {
    "dense": (MarkovModel, 3, {}),
    "constant designs": (MarkovModel, 2, {"varying": False}),
    "joint outcomes": (MarkovModel, 2, {"joint": True}),
    "no transition": (MarkovModel, 2, {"moves": False, "joint": True}),
    "one season": (MarkovModel, 2, {"n_seasons": 1}),
    "logarithms": (MarkovModel, 2, {"scale": 150}),
    "sparse": (MarkovModel, 7, {}),
    "two states": (TwoStateModel, 3, {}),
    "two states, constant designs": (TwoStateModel, 2, {"varying": False}),
    "two states, one season": (TwoStateModel, 2, {"n_seasons": 1}),
}
WEIGHTS = np.linspace(-1, 2, SITES)


@pytest.fixture(params=CASES.values(), ids=CASES)
def case(request):
    kind, n_species, options = request.param
    return build(kind, n_species, **options)


def run(model, coefficients, y, weights=WEIGHTS):
    return model.op.run(weights, (coefficients, *model.pack(y)))


@pytest.mark.parametrize(
    "weights",
    [WEIGHTS, np.empty(0), 0 * WEIGHTS, 1.0 * (WEIGHTS > 1.9)],
    ids=["some", "none", "zeros", "last"],
)
def test_value_and_gradient_equal_those_of_indicator_columns(case, weights):
    model, coefficients, y = case
    expected = run(with_indicators(model), coefficients, y, weights)
    for ours, theirs in zip(run(model, coefficients, y, weights), expected, strict=True):
        assert np.isfinite(ours).all()
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-11)


def test_gradient_equals_finite_differences(case):
    model, coefficients, y = case
    gradient = run(model, coefficients, y)[1]
    for step in np.random.default_rng(1).normal(0, 1e-5, (3, *gradient.shape)):
        up, down = (WEIGHTS @ run(model, coefficients + s, y)[0] for s in (step, -step))
        assert (gradient * step).sum() == pytest.approx((up - down) / 2, rel=1e-6)


def test_predictions_and_simulations_equal_those_of_indicator_columns(case):
    model, coefficients, y = case
    draws, given = np.stack([coefficients, -coefficients]), np.ones((1, model.n_species), int)

    def results(model):
        yield model.log_initial(draws)
        yield model.at(slice(2, None)).log_emission(draws, y[2:])
        yield (model.transition or model.detection).marginals(draws, given, 1)
        yield model.simulate(~np.isnan(y), np.random.default_rng(0), coefficients)

    for ours, theirs in zip(results(model), results(with_indicators(model)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-11)


def simple(kind, n_sites, levels=None):
    """One species. The coefficients are for detection, for persistence, and for each level."""
    levels = np.arange(n_sites) if levels is None else levels
    x = np.column_stack([np.ones(n_sites), levels])[:, None, None]
    steps = [Effect(2, 0, 1, absent=1, sign=-1, level=1), Effect(1, 0, 1, present=1)]
    return kind(
        Conditional(1, [Effect(2, 0, 1, level=1)], x),
        Conditional(1, steps, x),
        Conditional(1, [Effect(0, 0, 1)], x, nested=True),
    )


def path_probabilities(coefficients, z):
    """Under `simple`, for ``z[site, season]``."""
    stay, u = coefficients[0, 1], coefficients[0, 2:, None]
    logits = np.hstack([u, np.where(z[:, :-1], stay, -u)])
    return expit(np.where(z, logits, -logits)).prod(1)


KINDS = pytest.mark.parametrize("kind", [MarkovModel, TwoStateModel])


@KINDS
def test_likelihood_equals_enumeration(kind):
    rng = np.random.default_rng(0)
    coefficients, y = rng.normal(size=(1, SITES + 2)), rng.integers(2, size=(SITES, 3, 2, 1)) * 1.0
    expected = 0
    for path in product((0, 1), repeat=3):
        p = np.array(path)[:, None, None] * expit(coefficients[0, 0])
        seen = np.where(y == 1, p, 1 - p).prod((1, 2, 3))
        expected += seen * path_probabilities(coefficients, np.tile(path, (SITES, 1)))
    np.testing.assert_allclose(
        run(simple(kind, SITES), coefficients, y)[0], np.log(expected), rtol=1e-12
    )


def perfectly_seen():
    rng = np.random.default_rng(0)
    coefficients = np.r_[750, rng.normal(size=SITES + 1)][None]
    return coefficients, rng.integers(2, size=(SITES, 4, 1, 1)) * 1.0


@KINDS
def test_a_logit_of_750_is_perfect_detection(kind):
    model, (coefficients, y) = simple(kind, SITES), perfectly_seen()
    z = y[:, :, 0, 0]
    loglik, gradient = run(model, coefficients, y, np.empty(0))
    np.testing.assert_allclose(loglik, np.log(path_probabilities(coefficients, z)), rtol=1e-14)
    u, before, after = coefficients[0, 2:], z[:, :-1], z[:, 1:]
    by_site = z[:, 0] - expit(u) - ((1 - before) * (after - expit(-u)[:, None])).sum(1)
    by_stay = (before * (after - expit(coefficients[0, 1]))).sum()
    np.testing.assert_allclose(gradient[0], np.r_[0, by_stay, by_site], atol=1e-14)

    emission = model.log_emission(coefficients[None], y)[:, 0, 0]
    np.testing.assert_array_equal(np.exp(emission), np.stack([1 - z, z], -1))
    coefficients[0, 1:] = 750, *np.resize([750, -750], SITES)  # present throughout, or from then on
    drawn = model.simulate(np.ones(y.shape, bool), np.random.default_rng(0), coefficients)
    np.testing.assert_array_equal(drawn[:, 0, 0, 0], coefficients[0, 2:] > 0)
    assert drawn[:, 1:].all()


def test_perfect_detection_needs_no_logarithms():
    model, (coefficients, y) = simple(MarkovModel, SITES), perfectly_seen()
    draws = coefficients[None]
    parts = (
        model.log_initial(draws)[:, :, :, 0],
        model.log_transition(draws),
        model.log_emission(draws, y),
    )
    blocks = [to_blocks(np.exp(part[:, 0, 0]))[0] for part in parts]

    @numba.njit
    def quick_way_is_trusted(initial, transition, emission):
        expected = as_lanes(initial), as_lanes(transition), as_lanes(emission.copy())
        loglik = fb.with_probabilities(expected, as_lanes(emission), as_lanes(emission.copy()))
        return fb.trusted(loglik)

    assert quick_way_is_trusted(*blocks)


@KINDS
@pytest.mark.parametrize("level", [SITES, -1, 0.5, np.nan, np.inf, 1e19])
def test_a_level_outside_the_coefficients_is_an_error(kind, level):
    model, (coefficients, y) = simple(kind, SITES, np.r_[: SITES - 1, level]), perfectly_seen()
    with pytest.raises(IndexError, match="level"):
        run(model, coefficients, y)
    with pytest.raises(IndexError, match="level"):
        model.initial.tables(coefficients)


@KINDS
@pytest.mark.parametrize("n_coefficients", [1, 2])
def test_too_few_coefficients_are_an_error(kind, n_coefficients):
    with pytest.raises(IndexError, match="outside the coefficients"):
        run(simple(kind, SITES), np.zeros((1, n_coefficients)), perfectly_seen()[1])


@KINDS
def test_values_are_the_same_without_the_gradient(kind):
    model, y = simple(kind, SITES), perfectly_seen()[1]
    coefficients = np.random.default_rng(0).normal(size=(1, 50))
    with_it, without = (model.bind(y, gradient)(coefficients)[0] for gradient in (True, False))
    np.testing.assert_array_equal(with_it, without)


def test_a_column_outside_the_design_is_an_error():
    with pytest.raises(IndexError, match="2 columns"):
        Conditional(1, [Effect(0, 0, 1, level=2)], np.ones((3, 1, 1, 2)))


@KINDS
def test_memory_is_one_gradient_however_long_the_coefficients(kind):
    n, y = 200_000, perfectly_seen()[1]
    model = simple(kind, SITES, np.linspace(0, n - 4, SITES).round())
    last = replace(model.detection, effects=[Effect(n - 1, 0, 1)])
    function, coefficients = replace(model, detection=last).bind(y), np.zeros((1, n))
    function(coefficients)
    tracemalloc.start()
    try:
        gradient = function(coefficients)[1]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert gradient.nbytes <= peak < 1.1 * gradient.nbytes

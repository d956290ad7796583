import numba
import numpy as np
from scipy.special import ndtr

from pymc_cooccur.likelihood.simd import lanes, normal
from pymc_cooccur.likelihood.simd.elementary import exp, log
from pymc_cooccur.likelihood.simd.lanes import as_lanes, from_blocks, to_blocks


@numba.njit
def evaluate(x):
    results = np.empty((len(x), 5, lanes.WIDTH))
    out = as_lanes(results)
    for i in range(len(x)):
        value = as_lanes(x)[i]
        out[i, 0], out[i, 1] = exp(value), log(lanes.absolute(value))
        out[i, 2], out[i, 3], _ = normal.split(value)
        out[i, 4] = normal.quantile(out[i, 2], out[i, 3])
    return results


def functions(x):
    return from_blocks(evaluate(to_blocks(np.array(x))), len(x)).T


def test_exp_and_log_match_numpy():
    x = np.r_[np.linspace(-700, 700, 9999), np.geomspace(1e-300, 2, 9999)]
    x = x[x != 0]
    exp, log, *_ = functions(x)
    np.testing.assert_allclose(exp, np.exp(x), rtol=1e-15)
    np.testing.assert_allclose(log, np.log(np.abs(x)), rtol=1e-15, atol=1e-17)


def test_special_values():
    exp, log, *_ = functions([-np.inf, -800, 0, np.nan, 1])
    np.testing.assert_array_equal(exp[:4], [0, 0, 1, np.nan])
    np.testing.assert_array_equal(log[2:], [-np.inf, np.nan, 0])


def test_normal_tails_and_quantile_match_scipy():
    x = np.linspace(-36, 36, 9999)
    *_, below, above, inverse = functions(x)
    np.testing.assert_allclose([below, above], [ndtr(x), ndtr(-x)], rtol=1e-12)
    np.testing.assert_allclose(inverse, x, atol=1e-12)

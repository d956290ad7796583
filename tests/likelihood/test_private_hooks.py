"""What the package uses of numba, PyTensor and nutpie that they do not promise to keep."""

import inspect
from contextlib import contextmanager
from importlib import import_module

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from pymc_cooccur.compat import quiet_compilation
from pymc_cooccur.likelihood.hmm.kernels import stationary_kernel
from pymc_cooccur.likelihood.simd import jit, lanes
from pymc_cooccur.likelihood.simd.linking import link


@contextmanager
def mend(file):
    try:
        yield
    except Exception as error:
        pytest.fail(f"A private hook has moved: mend pymc_cooccur/{file}. {error!r}")


def scaled(weights, inputs):
    if len(weights) == 0:
        raise ValueError("no weights")
    return (inputs[0] * weights[0],)


def test_numba_checks_its_cache_against_our_stamp(tmp_path):
    with mend("likelihood/simd/jit.py"):
        ours = inspect.unwrap(stationary_kernel, stop=numba.extending.is_jitted)._cache._cache_file
        assert ours._source_stamp == jit.source_hash(stationary_kernel.__module__)
        index = type(ours)(str(tmp_path), "kernel", "before")
        index.save("key", "code")
        assert index.load("key") == "code"
        index._source_stamp = "after"
        assert index.load("key") is None


def test_steps_are_compiled_without_reference_counts():
    @numba.extending.intrinsic
    def counting(typing):
        return numba.boolean(), lambda context, *_: context.get_constant(
            numba.boolean, context.enable_nrt
        )

    with mend("likelihood/simd/jit.py"):
        helper, step = jit.helper(lambda: counting()), jit.step(lambda: counting())
        assert numba.njit(lambda: (helper(), step()))() == (True, False)


def test_helpers_are_inlined_and_have_no_wrappers():
    with mend("likelihood/simd/jit.py"):
        double = jit.inline(lambda x: 2 * x)
        assert numba.njit(lambda x: double(x))(2) == 4
        code = double.inspect_llvm(double.signatures[0])
        assert "alwaysinline" in code
        assert "cpython" not in code and "cfunc" not in code


def test_floats_can_be_viewed_as_lanes():
    @numba.njit
    def sums(x):
        return lanes.totals(lanes.as_lanes(x))

    x = np.arange(6.0 * lanes.WIDTH).reshape(2, 3, -1)
    with mend("likelihood/simd/lanes.py"):
        np.testing.assert_array_equal(sums(x), x.sum(-1))


def test_a_kernel_can_be_called_by_its_address():
    with mend("likelihood/simd/linking.py"):
        call, _ = link(jit.kernel(scaled), pt.dvector(), [pt.dvector()])
        caller = numba.njit(lambda weights, x: call(weights, (x,))[0])
        np.testing.assert_array_equal(caller(np.full(1, 2.0), np.arange(6.0)[::2]), [0, 4, 8])
        with pytest.raises(ValueError, match="no weights"):
            caller(np.empty(0), np.arange(6.0)[::2])


@pytest.mark.parametrize(
    ("name", "arguments", "file"),
    [
        ("numba_njit", ["fastmath"], "likelihood/op.py"),
        ("register_funcify_and_cache_key", ["op_type"], "likelihood/op.py"),
        ("generate_fallback_impl", ["op", "node"], "likelihood/in_python.py"),
    ],
)
def test_pytensor_lets_an_op_bring_its_numba_code(name, arguments, file):
    with mend(file):
        function = getattr(import_module("pytensor.link.numba.dispatch.basic"), name)
        assert set(arguments) <= set(inspect.signature(function).parameters)


def test_a_compiled_graph_can_be_called_directly_and_without_the_gil():
    x = pt.dvector("x")
    with mend("inference/density.py"), quiet_compilation():
        function = pm.compile([x], [x.sum(), 2 * x], mode="NUMBA").vm.jit_fn
        assert not function.signatures, "compiled before its options could be set"
        function.targetoptions["nogil"] = True
        function._cache = numba.core.caching.NullCache()  # cached code cannot be inspected
        total, doubled = function(np.ones(2))
        assert total == 2 and doubled.tolist() == [2, 2]
        assert "PyEval_SaveThread" in function.inspect_llvm(function.signatures[0])


def test_nutpie_samples_a_python_function():
    with mend("inference/nuts.py"):
        compiled = import_module("nutpie.compiled_pyfunc").from_pyfunc(
            1,
            lambda: lambda x: (-0.5 * float(x @ x), -x),
            lambda *seeds: lambda x: {"x": x + 100},
            [np.dtype("float64")],
            [(1,)],
            ["x"],
            make_initial_point_fn=lambda seed: np.ones(1),
        )
        options = {"draws": 100, "tune": 100, "chains": 1, "seed": 0, "progress_bar": False}
        sampler = import_module("nutpie").sample(compiled, blocking=False, **options)
        assert callable(sampler.cancel)
        assert np.abs(np.asarray(sampler.wait()["posterior"]["x"]) - 100).max() < 6

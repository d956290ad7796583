"""What the package uses of numba, PyTensor and nutpie that they do not promise to keep."""

import inspect
from contextlib import contextmanager
from importlib import import_module

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import finite_differences

from pymc_cooccur.inference import graphs, nuts
from pymc_cooccur.inference.density import Density
from pymc_cooccur.inference.frames import Frame
from pymc_cooccur.likelihood.hmm.kernels import stationary_kernel
from pymc_cooccur.likelihood.simd import addresses, jit, lanes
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


def test_only_an_entry_point_is_turned_into_machine_code():
    with mend("likelihood/simd/compiler.py"):
        inner = jit.helper(lambda x: np.full(2, x))
        assert jit.entry_point(lambda x: inner(x).sum())(3.0) == 6
        [compiled] = inner.overloads.values()
        name, engine = compiled.fndesc.llvm_func_name, compiled.codegen._engine
        assert not engine.is_symbol_defined(name)
        assert numba.njit(lambda x: inner(x)[0])(4.0) == 4, "others can no longer call it"
        assert compiled.library.get_pointer_to_function(name)


def test_a_function_that_needs_python_still_finds_it():
    def inner(x):
        with numba.objmode(digits="int64"):
            digits = len(repr(x))
        return digits

    with mend("likelihood/simd/compiler.py"):
        compiled = jit.helper(inner)
        assert jit.entry_point(lambda x: compiled(x), nogil=False)(123) == 3


def test_a_table_is_laid_out_like_a_tuple_of_arrays():
    arrays = np.array(2.5), np.arange(6).reshape(2, 3).T, np.array([True, False])
    with mend("likelihood/simd/addresses.py"):
        table = addresses.Table(arrays)
        read = addresses.reader(*map(numba.typeof, table.arrays))
        np.testing.assert_equal(numba.njit(lambda at: read(at))(table.address), arrays)


def test_a_graph_is_compiled_without_the_gil_and_sampled_by_address(monkeypatch):
    monkeypatch.setattr(graphs, "_compiled", [])
    with pm.Model() as model:
        pm.Normal("x", 100)
    with mend("inference/graphs.py"), pytensor.config.change_flags(numba__cache=False):
        density = Density(model, {})  # cached code cannot be inspected
        [(_, _, function)] = graphs._compiled
        assert "PyEval_SaveThread" in function.inspect_llvm(function.signatures[0])
    with mend("inference/nuts.py"):
        draws = nuts.explore(density, Frame(density.start, 1.0), 100, seed=0)
        assert np.abs(draws - 100).max() < 6 and draws.std() > 0.5


def test_a_density_needs_no_c_compiler_and_leaves_its_settings_alone(monkeypatch):
    monkeypatch.setattr(graphs, "_compiled", [])
    with pm.Model() as model:
        a, b = pm.Normal("a", shape=(2, 1)), pm.Normal("b", shape=(2, 2))
        joined = pt.concatenate([a, b], axis=-1)  # whose gradient is a split
        pm.Potential("logp", pt.sin(pt.dot(pt.exp(np.eye(2)), joined) * np.arange(3)).sum())
    with mend("compat.py"):
        # Its default would be found without the compiler, and kept for the user's own models.
        blas, compiler = pytensor.config._config_var_dict["blas__ldflags"], pytensor.config.cxx
        monkeypatch.delattr(blas, "val", raising=False)
        monkeypatch.setattr(import_module("pytensor.link.c.basic").CLinker, "__init__", None)
        density, x = Density(model, {}), np.linspace(-1, 1, 6)
        density.posterior(x[None, None])
        assert not hasattr(blas, "val") and pytensor.config.cxx == compiler
    with mend("inference/graphs.py"):
        expected = finite_differences(lambda x: density(x)[0], x)
        np.testing.assert_allclose(density(x)[1], expected, atol=1e-5)


def test_a_density_folds_an_inner_graph_of_constants(caplog):
    with pm.Model() as model:
        a = pm.Normal("a", shape=(3, 3))
        pm.Potential("logp", 2 * pt.diagonal(a).sum())  # whose gradient is such a graph
    with mend("inference/graphs.py"):
        gradient = Density(model, {})(np.zeros(9))[1]
        assert [record for record in caplog.records if record.levelname == "ERROR"] == []
    np.testing.assert_allclose(gradient, 2 * np.eye(3).ravel())

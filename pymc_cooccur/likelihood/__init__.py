"""The Ops, their numba kernels and the PyMC distributions. No pandas, no species names."""

from importlib import import_module
from typing import Any

from pytensor.compile import optdb
from pytensor.graph.rewriting.basic import graph_rewriter


@graph_rewriter
def _register_with_jax(fgraph: Any) -> None:
    """Change nothing; as a JAX-only rewrite, import JAX only when a graph is compiled for it."""
    import_module("pymc_cooccur.likelihood.jax_backend")


optdb.register("pymc_cooccur_jax", _register_with_jax, "jax", position=100)

"""M3 in NumPyro, with the states summed out by hand in a scaled forward pass."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import Logistic
from numpyro.infer import MCMC, NUTS

from benchmarks.peers.algebra import matrices


def sample(X, y):
    """Four chains of 2,000 draws after 500 of warm-up, with a dense mass matrix."""
    numpyro.enable_x64()

    def model():
        b = numpyro.sample("b", Logistic(0, 1).expand([35]))
        initial, transition, emission = matrices(jnp, jax.nn.log_sigmoid, b, X, y)

        def advance(predicted, seen):
            joint = predicted * seen
            scale = joint.sum(-1, keepdims=True)
            return ((joint / scale)[:, :, None] * transition).sum(1), scale

        numpyro.factor("y", jnp.log(jax.lax.scan(advance, initial, emission)[1]).sum())

    def in_turn(chain):  # one compilation for all chains
        return lambda arguments: jax.lax.map(chain, arguments)

    kernel = NUTS(model, dense_mass=True)
    mcmc = MCMC(
        kernel,
        num_warmup=500,
        num_samples=2000,
        num_chains=4,
        chain_method=in_turn,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0))
    return np.asarray(mcmc.get_samples(group_by_chain=True)["b"])

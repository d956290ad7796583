"""The mixed Chicago model in NumPyro: non-centred effects, and the states summed out by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.nn import log_sigmoid
from numpyro.distributions import HalfNormal, Logistic, Normal
from numpyro.infer import MCMC, NUTS

from benchmarks.peers.algebra import OTHERS, Z


def loglik(b, by_site, by_season, X, y):
    """``by_site`` is (process, site, species), ``by_season`` (season, species); ``b`` as in M3."""
    x = np.column_stack([np.ones(len(X)), X["URB"]])
    hits, trials = (seen.sum("visit").values.swapaxes(0, 1) * 1.0 for seen in (y == 1, y >= 0))
    first, arrive, leave = x @ b[:18].reshape(3, 3, 2).mT + by_site[:3]
    helped, harmed = Z @ (b[21:33].reshape(2, 6) @ OTHERS).reshape(2, 3, 3).mT

    def states(logit):
        return jnp.exp(log_sigmoid(-logit).sum(-1)[..., None] + logit @ Z.T)

    def history(logit):
        return hits * logit + trials * log_sigmoid(-logit)

    transition = states((1 - Z) * (arrive[:, None] + helped) - Z * (leave[:, None] + harmed))
    detection = b[18:21] + by_site[3] + by_season[:, None]
    alone, with_coyote = history(detection), history(detection + b[33:35] @ np.eye(3)[1:])
    log_emission = alone @ (Z * (1 - Z[:, :1])).T + with_coyote @ (Z * Z[:, :1]).T
    emission = jnp.exp(log_emission) * (hits @ (1 - Z).T == 0)

    def advance(predicted, seen):
        joint = predicted * seen
        scale = joint.sum(-1, keepdims=True)
        return ((joint / scale)[:, :, None] * transition).sum(1), scale

    return jnp.log(jax.lax.scan(advance, states(first), emission)[1]).sum()


def sample(X, y):
    """The coefficients and SDs, from two chains of 2,000 draws after 300 of warm-up."""
    numpyro.enable_x64()
    n_sites, n_seasons = y.shape[:2]

    def normal(name, *shape):
        return numpyro.sample(name, Normal().expand(shape))

    def model():
        b = numpyro.sample("b", Logistic(0, 1).expand([35]))
        sd = numpyro.sample("sd", HalfNormal().expand([12])).reshape(4, 1, 3)
        by_site = normal("loadings", 4, 1, 3) * normal("factor", n_sites, 1)
        by_site = by_site.at[1:].add(sd[:3] * normal("site", 3, n_sites, 3))
        numpyro.factor("y", loglik(b, by_site, sd[3] * normal("season", n_seasons, 3), X, y))

    def in_turn(chain):  # one compilation for all chains
        return lambda arguments: jax.lax.map(chain, arguments)

    mcmc = MCMC(
        NUTS(model),
        num_warmup=300,
        num_samples=2000,
        num_chains=2,
        chain_method=in_turn,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0))
    draws = mcmc.get_samples(group_by_chain=True)
    return np.dstack([draws["b"], draws["sd"]])

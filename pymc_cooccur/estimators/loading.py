"""Open a saved estimator."""

import os

from pymc_cooccur.estimators.base import Estimator
from pymc_cooccur.estimators.community import DynamicCommunity
from pymc_cooccur.estimators.dynamic import DynamicCooccurrence
from pymc_cooccur.estimators.latent_variable import LatentVariableJSDM
from pymc_cooccur.estimators.loglinear import LogLinearCooccurrence
from pymc_cooccur.estimators.multivariate_probit import MultivariateProbitJSDM
from pymc_cooccur.posterior import saving

_MARKOV = DynamicCommunity, DynamicCooccurrence, LogLinearCooccurrence
_KINDS = {kind.__name__: kind for kind in (*_MARKOV, LatentVariableJSDM, MultivariateProbitJSDM)}


def load(path: str | os.PathLike[str]) -> Estimator:
    """Open a model written by its ``save`` method. No code in the file is run.

    Predictions, scores and criteria all work. A prior that was a function is not in the file, so
    set it again before a refit.
    """
    return saving.load(path, _KINDS)

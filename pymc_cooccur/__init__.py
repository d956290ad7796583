"""Species co-occurrence under imperfect detection: scikit-learn-style estimators on PyMC."""

from pymc_cooccur import caches  # noqa: F401 (it must act before PyTensor is imported)

# isort: split
from pymc_cooccur import datasets, plots
from pymc_cooccur.design.pairing import align
from pymc_cooccur.estimators.community import DynamicCommunity
from pymc_cooccur.estimators.dynamic import DynamicCooccurrence
from pymc_cooccur.estimators.latent_variable import LatentVariableJSDM
from pymc_cooccur.estimators.loading import load
from pymc_cooccur.estimators.loglinear import LogLinearCooccurrence
from pymc_cooccur.estimators.multivariate_probit import MultivariateProbitJSDM
from pymc_cooccur.exceptions import ConvergenceWarning, DataWarning, ReliabilityWarning
from pymc_cooccur.families.priors import RegularizedHorseshoe
from pymc_cooccur.io import (
    describe,
    read_camera_records,
    read_camtrap_dp,
    read_classifier,
    read_detections,
    read_histories,
    read_presence,
    read_r_data,
    read_sites,
    read_wildlife_insights,
)
from pymc_cooccur.likelihood.distributions import OccupancyHMM
from pymc_cooccur.likelihood.hmm.loglik import hmm_loglik
from pymc_cooccur.likelihood.hmm.states import (
    community_states,
    hmm_filter,
    hmm_sample_states,
    hmm_smooth,
)
from pymc_cooccur.posterior.comparison import compare
from pymc_cooccur.study.candidates import fit_models, scree
from pymc_cooccur.study.design import study_design
from pymc_cooccur.study.simulation import simulate

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "DynamicCommunity",
    "DynamicCooccurrence",
    "LatentVariableJSDM",
    "LogLinearCooccurrence",
    "MultivariateProbitJSDM",
    "OccupancyHMM",
    "RegularizedHorseshoe",
    "ReliabilityWarning",
    "align",
    "community_states",
    "compare",
    "datasets",
    "describe",
    "fit_models",
    "hmm_filter",
    "hmm_loglik",
    "hmm_sample_states",
    "hmm_smooth",
    "load",
    "plots",
    "read_camera_records",
    "read_camtrap_dp",
    "read_classifier",
    "read_detections",
    "read_histories",
    "read_presence",
    "read_r_data",
    "read_sites",
    "read_wildlife_insights",
    "scree",
    "simulate",
    "study_design",
]

# What the package exports. Each name is imported when it is first used.

from . import datasets as datasets
from . import plots as plots
from .design.pairing import align as align
from .estimators.community import DynamicCommunity as DynamicCommunity
from .estimators.dynamic import DynamicCooccurrence as DynamicCooccurrence
from .estimators.latent_variable import LatentVariableJSDM as LatentVariableJSDM
from .estimators.loading import load as load
from .estimators.loglinear import LogLinearCooccurrence as LogLinearCooccurrence
from .estimators.multivariate_probit import MultivariateProbitJSDM as MultivariateProbitJSDM
from .exceptions import ConvergenceWarning as ConvergenceWarning
from .exceptions import DataWarning as DataWarning
from .exceptions import ReliabilityWarning as ReliabilityWarning
from .families.priors import RegularizedHorseshoe as RegularizedHorseshoe
from .io import describe as describe
from .io import join_traits as join_traits
from .io import read_camera_records as read_camera_records
from .io import read_camtrap_dp as read_camtrap_dp
from .io import read_classifier as read_classifier
from .io import read_detections as read_detections
from .io import read_histories as read_histories
from .io import read_presence as read_presence
from .io import read_r_data as read_r_data
from .io import read_sites as read_sites
from .io import read_wildlife_insights as read_wildlife_insights
from .likelihood.distributions import OccupancyHMM as OccupancyHMM
from .likelihood.hmm.loglik import hmm_loglik as hmm_loglik
from .likelihood.hmm.states import community_states as community_states
from .likelihood.hmm.states import hmm_filter as hmm_filter
from .likelihood.hmm.states import hmm_sample_states as hmm_sample_states
from .likelihood.hmm.states import hmm_smooth as hmm_smooth
from .posterior.comparison import compare as compare
from .study.averaging import average as average
from .study.blocks import SpatialBlocks as SpatialBlocks
from .study.candidates import fit_models as fit_models
from .study.candidates import scree as scree
from .study.design import study_design as study_design
from .study.maps.predict import predict_map as predict_map
from .study.simulation import simulate as simulate

__version__: str

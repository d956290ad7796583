"""From field files to ``(X, y)``."""

from pymc_cooccur.io.formats.cameras import read_camera_records
from pymc_cooccur.io.formats.camtrap_dp import read_camtrap_dp
from pymc_cooccur.io.formats.classifier import read_classifier
from pymc_cooccur.io.formats.histories import read_histories
from pymc_cooccur.io.formats.long import read_detections, read_sites
from pymc_cooccur.io.formats.presence import read_presence
from pymc_cooccur.io.formats.r_data import read_r_data
from pymc_cooccur.io.formats.traits import join_traits
from pymc_cooccur.io.formats.wildlife_insights import read_wildlife_insights
from pymc_cooccur.io.surveys.description import describe

__all__ = [
    "describe",
    "join_traits",
    "read_camera_records",
    "read_camtrap_dp",
    "read_classifier",
    "read_detections",
    "read_histories",
    "read_presence",
    "read_r_data",
    "read_sites",
    "read_wildlife_insights",
]

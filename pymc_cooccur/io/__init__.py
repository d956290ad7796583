"""From field files to ``(X, y)``."""

from pymc_cooccur.io._cameras import read_camera_records
from pymc_cooccur.io._camtrap_dp import read_camtrap_dp
from pymc_cooccur.io._describe import describe
from pymc_cooccur.io._histories import read_histories
from pymc_cooccur.io._long import read_detections, read_sites
from pymc_cooccur.io._presence import read_presence
from pymc_cooccur.io._r import read_r_data
from pymc_cooccur.io._wildlife_insights import read_wildlife_insights

__all__ = [
    "describe",
    "read_camera_records",
    "read_camtrap_dp",
    "read_detections",
    "read_histories",
    "read_presence",
    "read_r_data",
    "read_sites",
    "read_wildlife_insights",
]

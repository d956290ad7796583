"""Published data sets, and simulators that also return the truth."""

from pymc_cooccur.datasets.published import (
    fetch_chicago,
    fetch_hubbard_brook,
    fetch_mesocarnivores,
    fetch_swiss_birds,
)
from pymc_cooccur.datasets.simulated import (
    make_dynamic_community,
    make_dynamic_cooccurrence,
    make_jsdm,
    make_loglinear_cooccurrence,
)

__all__ = [
    "fetch_chicago",
    "fetch_hubbard_brook",
    "fetch_mesocarnivores",
    "fetch_swiss_birds",
    "make_dynamic_community",
    "make_dynamic_cooccurrence",
    "make_jsdm",
    "make_loglinear_cooccurrence",
]

"""Published data sets, and simulators that also return the truth."""

from pymc_cooccur.datasets.published import (
    fetch_chicago,
    fetch_hubbard_brook,
    fetch_mesocarnivores,
    fetch_sparrows,
    fetch_swiss_birds,
)
from pymc_cooccur.datasets.simulated import (
    make_dynamic_community,
    make_dynamic_cooccurrence,
    make_jsdm,
    make_loglinear_cooccurrence,
)
from pymc_cooccur.datasets.spatial import fetch_hubbard_brook_2015, fetch_hubbard_brook_elevation
from pymc_cooccur.datasets.traits import fetch_fungi, fetch_swiss_survey_2014

__all__ = [
    "fetch_chicago",
    "fetch_fungi",
    "fetch_hubbard_brook",
    "fetch_hubbard_brook_2015",
    "fetch_hubbard_brook_elevation",
    "fetch_mesocarnivores",
    "fetch_sparrows",
    "fetch_swiss_birds",
    "fetch_swiss_survey_2014",
    "make_dynamic_community",
    "make_dynamic_cooccurrence",
    "make_jsdm",
    "make_loglinear_cooccurrence",
]

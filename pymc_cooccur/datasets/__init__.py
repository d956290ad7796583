"""Published data sets, and simulators that also return the truth."""

from pymc_cooccur.datasets._fetch import (
    fetch_chicago,
    fetch_hubbard_brook,
    fetch_mesocarnivores,
    fetch_swiss_birds,
)

__all__ = ["fetch_chicago", "fetch_hubbard_brook", "fetch_mesocarnivores", "fetch_swiss_birds"]

"""Estimates that take detections at face value: where chains start, and what figures compare to."""

import numpy as np


def collapse(y: np.ndarray) -> np.ndarray:
    """Whether each species was seen at all in each season: ``(site, season, species)``."""
    return np.fmax.reduce(y, axis=2)


def logit_share(successes: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Half a success and half a failure are added, to stay finite."""
    return np.log((successes + 0.5) / (trials - successes + 0.5))


def detection_counts(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each species, detections and visits in the site-seasons where it was seen."""
    visits = ~np.isnan(y) & (collapse(y) == 1)[:, :, None]
    return (y == 1).sum((0, 1, 2)), visits.sum((0, 1, 2))


def occupancy_counts(seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each species, the site-seasons of ``seen`` with a detection, and those surveyed."""
    return (seen == 1).sum((0, 1)), (~np.isnan(seen)).sum((0, 1))

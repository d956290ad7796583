"""Name the points of a scatter without one name covering another."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from pymc_cooccur.plots.canvas import BLUE, INK
from pymc_cooccur.plots.text import plain

_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_DIRECTIONS = np.tile(np.c_[np.cos(_ANGLES), np.sin(_ANGLES)], (12, 1))
_DISTANCES = (5 + 8 * np.arange(12)).repeat(len(_ANGLES))  # in points, as are all lengths here


def label_points(ax: Axes, xy: np.ndarray, names: list[str], size: float) -> None:
    """Each name takes the nearest free place, the most crowded first."""
    ax.autoscale_view()
    ax.apply_aspect()
    to_points = 72 / ax.figure.dpi
    points, frame = ax.transData.transform(xy) * to_points, ax.bbox.get_points() * to_points
    centres, halves = points, np.full(points.shape, 3.0)  # the boxes to keep clear of
    font = FontProperties(size=size)
    for i in np.argsort(np.linalg.norm(points - np.median(points, axis=0), axis=1)):
        width = text_to_path.get_text_width_height_descent(names[i], font, ismath=False)[0]
        half = np.array([0.53 * width + 1, 0.62 * size])
        offsets = _DIRECTIONS * _DISTANCES[:, None] + (1.5 * _DIRECTIONS).clip(-1, 1) * half
        places = points[i] + offsets
        covered = (half + halves - abs(places[:, None] - centres)).clip(0).prod(-1).sum(1)
        outside = np.maximum(frame[0] + half - places, places + half - frame[1]).clip(0).sum(1)
        best = np.argmin(100 * (covered + outside) + _DISTANCES + abs(_DIRECTIONS[:, 1]))
        centres, halves = np.vstack([centres, places[best]]), np.vstack([halves, half])
        leader = {"arrowstyle": "-", "color": BLUE, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 2}
        ax.annotate(
            plain(names[i]),
            tuple(xy[i]),
            tuple(offsets[best]),
            textcoords="offset points",
            arrowprops=leader if _DISTANCES[best] > _DISTANCES[0] else None,
            bbox={"boxstyle": "square,pad=0", "facecolor": "none", "linewidth": 0},
            fontsize=size,
            color=INK,
            ha="center",
            va="center",
        )

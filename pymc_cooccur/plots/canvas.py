"""Colours, and the axes to draw on: the user's, or new ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymc_cooccur.plots.text import legend, plain

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
BLUE, RED, GREEN, ORANGE, PINK, SKY = PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
INK, GREY, PALE = "#222222", "#888888", "#E6E6E6"


def new_figure(width: float, height: float) -> Figure:
    import matplotlib.pyplot as plt  # late, so that drawing on given axes needs no back end

    return plt.figure(figsize=(width, height), layout="constrained")


def one_axes(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is None:
        ax = new_figure(width, height).subplots()
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return open_frame(ax)


def open_frame(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def given_axes(axes: Any, n: int) -> np.ndarray:
    """The first ``n`` of the user's axes, row by row."""
    flat = np.ravel(np.asarray(axes, object))
    if not all(isinstance(ax, Axes) for ax in flat):
        raise TypeError("axes must hold matplotlib Axes, as plt.subplots(rows, columns) makes.")
    if len(flat) < n:
        raise ValueError(
            f"This figure has {n} panels, but axes holds {len(flat)}. Pass {n}, or leave it out."
        )
    return flat[:n]


class Grid:
    """``n`` panels, row by row. Only a figure made here is decorated as a whole."""

    def __init__(
        self,
        axes: Any,
        n: int,
        columns: int | None = None,
        width: float = 2.5,
        title_lines: int = 1,
    ) -> None:
        self.figure, self.columns = None, 1
        self.small = n > 16
        if axes is None:
            self.columns = columns or (n if n <= 4 else min(int(np.ceil(np.sqrt(1.5 * n))), 8))
            rows = -(-n // self.columns)
            width = 1.7 if self.small else width
            height = (1.2 if self.small else 1.95) + 0.15 * title_lines
            self.figure = new_figure(max(width * self.columns + 0.7, 5.5), height * rows + 1.1)
            axes = [self.figure.add_subplot(rows, self.columns, i + 1) for i in range(n)]
        self.panels = given_axes(axes, n)
        for ax in self.panels:
            open_frame(ax).tick_params(labelsize=8 if self.small else 9)

    def title(self, ax: Axes, text: str) -> None:
        ax.set_title(plain(text, 25 if self.small else 30), fontsize=8.5 if self.small else 10)

    def label(self, x: str, y: str | None) -> None:
        """Label a new figure's outer panels, or all the user's. ``y`` implies a shared scale."""
        for i, ax in enumerate(self.panels):
            if i + self.columns >= len(self.panels) or not self.figure:
                ax.set_xlabel(plain(x))
            else:
                ax.tick_params(labelbottom=False)
            if y and i % self.columns:
                ax.tick_params(labelleft=False)
            elif y:
                ax.set_ylabel(plain(y, 16 if self.small else 26))

    def legend(self, entries: Mapping[str, Any], note: str = "") -> None:
        if self.figure:
            width = self.figure.get_figwidth()
            fits = max(int(width / (0.7 + 0.07 * np.mean([len(label) for label in entries]))), 1)
            title = plain(note, int(13 * width))
            legend(self.figure, entries, title=title, loc="outside upper center", ncols=fits)
        else:
            legend(self.panels[0], entries, title=plain(note, 30), fontsize=8, title_fontsize=8)

"""Labels, ticks and legends that show users' text as it is."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import FigureBase


def plain(text: Any, width: int | None = None) -> str:
    """Text that matplotlib will not take for mathematics, in lines of about ``width``."""
    text = str(text)
    if width:
        lines = (textwrap.fill(line, width, break_long_words=False) for line in text.splitlines())
        text = "\n".join(lines)
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text


def heading(process: str) -> str:
    return process.replace("_", " ").capitalize()


def names_of(labels: Iterable[Any]) -> list[str]:
    """Dates lose a time of day that says nothing."""
    if isinstance(labels, pd.DatetimeIndex):
        labels = labels.astype(str)
    return [str(label) for label in labels]


def name_ticks(
    axis: Axis,
    labels: Iterable[Any],
    at: Any = None,
    most: int | None = None,
    width: int | None = None,
    **style: Any,
) -> None:
    """Put the labels at 0, 1, ..., or evenly spaced ones if there are more than ``most``."""
    names = names_of(labels)
    step = -(-len(names) // most) if most else 1
    at = np.arange(len(names)) if at is None else np.asarray(at)
    axis.set_ticks(at[::step], [plain(name, width) for name in names[::step]], **style)


def font_size(n_labels: int) -> float:
    return float(np.interp(n_labels, [15, 60], [10, 7.5]))


def inches(labels: Iterable[Any], size: float = 10) -> float:
    """About how long the longest label is."""
    return max(map(len, names_of(labels))) * size / 125


def legend(owner: Axes | FigureBase, entries: Mapping[str, Any], **options: Any) -> None:
    options = {"frameon": False, "fontsize": 9, "title_fontsize": 9} | options
    # The labels are set afterwards, as matplotlib 3.9 drops those that start with an underscore.
    drawn = owner.legend(list(entries.values()), ["-"] * len(entries), **options)
    for text, label in zip(drawn.get_texts(), entries, strict=True):
        text.set_text(plain(label))


def legend_above(ax: Axes, entries: Mapping[str, Any], pad: float = 0.3) -> None:
    """``pad`` is in units of the font size."""
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": pad}
    legend(ax, entries, ncols=3, columnspacing=1.2, borderpad=0, **place)

"""Where a plot goes: into the user's axes, or into a new figure."""

from collections.abc import Callable
from typing import Any

import numpy as np

from figures.plots import style
from junction.errors import InputError

_LEGEND_COLUMNS = 4


def shown(
    ax: Any, draw: Callable[[Any], None], rows: int = 1, height: float = 3.6, **layout: Any
) -> Any:
    """Draw into the user's axes and return them, or into a new figure and return that."""
    if ax is not None:
        axes = np.ravel(np.array(ax, object))
        if not (axes.size and all(hasattr(panel, "plot") for panel in axes)):
            raise InputError(f"ax is {ax!r}; give matplotlib axes. To write a file, use savefig.")
        draw(axes)
        return ax
    with style.styled():
        figure, axes = style.panels(rows, 1, (6.8, height), True, sharex=True, **layout)
        draw(axes)
        for panel in axes[:-1]:
            panel.set_xlabel("")
        count = len(axes[0].get_legend_handles_labels()[1])
        style.shared_legend(figure, axes[0], count if count <= 5 else _LEGEND_COLUMNS)
    return figure


def label_axes(panel: Any, x: str, y: str) -> None:
    """Axes that are labelled already belong to a figure that the user adds to."""
    if not panel.get_ylabel():
        panel.set(xlabel=x, ylabel=y)

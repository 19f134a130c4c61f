"""The one style of all figures."""

import io
import itertools
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from comparison.methods.table import METHODS
from junction.errors import InputError
from junction.runtime.files import Location, atomic, require_writable
from junction.runtime.progress import in_notebook
from junction.solving.method import Method, Style
from junction.solving.palette import BLACK as BLACK
from junction.solving.palette import BLUE as BLUE
from junction.solving.palette import GREEN as GREEN
from junction.solving.palette import GREY as GREY
from junction.solving.palette import ORANGE as ORANGE
from junction.solving.palette import PURPLE as PURPLE
from junction.solving.palette import SKY as SKY
from junction.solving.palette import VERMILION as VERMILION

SERIES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
_OWN_COLOURS = (ORANGE, SKY, "#882255", "#999933", "#332288", GREY, "#44AA99")
DASHES = ("-", "--", "-.", ":")

# Natural units, with ħ = k_B = 1 and the leads' spring k.
TIME = r"time $t$ ($1/\sqrt{k}$)"
FREQUENCY = r"frequency $\omega$ ($\sqrt{k}$)"
ENERGY = r"($\hbar\sqrt{k}$)"
POWER = r"($\hbar k$)"


_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.prop_cycle": f"cycler(color={list(SERIES)})",
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "lines.linewidth": 1.3,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "image.cmap": "viridis",
    "savefig.dpi": 180,
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style, and leave the user's own settings as they were."""
    with mpl.rc_context(_SETTINGS):
        yield


def line(method: str | Method) -> dict[str, Any]:
    """Return the keywords that draw a method, or the one of that name, the same way everywhere."""
    drawn = METHODS[method] if isinstance(method, str) else method
    colour, dashes, width, _ = Style(*drawn.style)
    label = (drawn.label or drawn.name).lstrip("_")  # matplotlib would hide it
    keywords = {"linestyle": dashes, "linewidth": width, "label": label}
    return keywords if colour is None else {"color": colour, **keywords}


def lines(methods: Mapping[str, Method]) -> dict[str, dict[str, Any]]:
    """The same for several. One without a colour gets one that none of the paper's five has."""
    looks = {name: line(method) for name, method in methods.items()}
    taken = {look.get("color") for look in looks.values()}
    free = itertools.cycle([colour for colour in _OWN_COLOURS if colour not in taken] or SERIES)
    return {
        name: {**look, "color": look.get("color") or next(free)} for name, look in looks.items()
    }


def line_or_harmonic(name: str) -> dict[str, Any]:
    """The same, or the look of a junction without its anharmonic terms."""
    return {"color": GREY, "linestyle": "-.", "label": name} if name == "harmonic" else line(name)


def marker(method: str) -> str:
    return METHODS[method].style.marker


class Picture(Figure):
    """A figure that Jupyter shows, whether pyplot is in use or not."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        with styled():
            self.savefig(stream, format="png", dpi=110)
        return stream.getvalue()


def panels(
    rows: int, columns: int, size: tuple[float, float], window: bool = False, **options: Any
) -> tuple[Figure, Any]:
    """Return a figure of ``size`` inches and its axes, in one flat array.

    With ``window``, ``pyplot.show`` shows it if the user's script has imported pyplot.
    """
    pyplot = sys.modules.get("matplotlib.pyplot") if window and not in_notebook() else None
    figure = (
        pyplot.figure(figsize=size, layout="constrained")
        if pyplot
        else Picture(size, layout="constrained")
    )
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def inset_below(axes: Any, share: float = 0.42, left: float = 0.42, bottom: float = 0.1) -> Any:
    """Lower the axis until a band under all curves is free, and put an inset into it."""
    low, high = axes.get_ylim()
    ticks = [tick for tick in axes.get_yticks() if low <= tick <= high]
    axes.set_ylim(low - (high - low) * share / (1 - share), high)
    axes.set_yticks(ticks)
    axes.yaxis.label.set_y((1 + share) / 2)
    inset = axes.inset_axes((left, bottom, 0.97 - left, share - bottom - 0.03))
    inset.tick_params(labelsize=7)
    for label in (inset.xaxis.label, inset.yaxis.label):
        label.set_fontsize(7)
    inset.xaxis.labelpad = inset.yaxis.labelpad = 1
    return inset


def shared_legend(figure: Figure, axes: Any, columns: int = 5) -> None:
    """Put the legend of one panel above all of them."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=columns)


def plain(text: str) -> str:
    """Keep a user's name as text: matplotlib would read $...$ as a formula."""
    return " ".join(text.split()).replace("$", r"\$")


def picture_format(path: Location) -> str:
    """Return the format that a file's suffix names, after checking that it can be written."""
    suffix = require_writable(path).suffix.lower().lstrip(".")
    if suffix == "pgf" or suffix not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"Cannot draw into {path}: end its name in .png, .pdf or .svg.")
    return suffix


def save(figure: Figure, path: Location) -> None:
    """Write a figure atomically."""
    kind = picture_format(path)
    with styled(), atomic(Path(path)) as draft:
        figure.savefig(draft, format=kind)

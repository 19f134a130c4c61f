"""What the module of each figure returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from matplotlib.figure import Figure

from comparison.studies.paper.claims import Claim


@dataclass(frozen=True)
class Drawing:
    figure: Figure
    caption: str
    columns: dict[str, Any]
    """The data, for the CSV file."""
    claims: Sequence[Claim] = ()


def case_title(letter: str, k_coupling: float, k_center: float) -> str:
    """Return the heading of a panel that shows one of the paper's chains."""
    coupling, center = (Fraction(value).limit_denominator(100) for value in (k_coupling, k_center))
    return rf"({letter}) $k_{{\lambda C}} = {coupling}$, $k_C = {center}$"

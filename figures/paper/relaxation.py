"""Figure 8: relaxation times of chains, by the paper's formula."""

from figures.drawing import Drawing
from figures.relaxation_maps import draw_maps


def draw() -> Drawing:
    return draw_maps(
        "analytic",
        "The relaxation time of the middle current by the paper's formula, for k = 1 and "
        "k_C = 0.625 eV/(Å² u). The colour scales are logarithmic.",
    )

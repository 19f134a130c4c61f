"""Figure 2: the exact and the wide-band self-energy."""

import numpy as np

from analytic.steady.transport import self_energy
from comparison.studies.paper.claims import self_energy_claims
from figures.drawing import Drawing
from figures.plots import style
from junction.chains import spring_chain


def draw() -> Drawing:
    junction, frequencies = spring_chain(1, 1.0, 1.0), np.linspace(-4, 4, 1601)
    exact, wide = (self_energy(junction, frequencies, 0, flag)[:, 0, 0] for flag in (False, True))
    figure, axes = style.panels(1, 2, (7.0, 2.7))
    columns = {"frequency": frequencies}
    for panel, letter, name, part in zip(axes, "ab", ("Re", "Im"), (np.real, np.imag), strict=True):
        panel.plot(frequencies, part(exact), **{**style.line("full"), "label": "exact"})
        panel.plot(frequencies, part(wide), **{**style.line("wb"), "label": "wide band"})
        panel.set(title=f"({letter})", xlabel=style.FREQUENCY)
        panel.set_ylabel(rf"{name} $\Pi^R$ ($k_{{\lambda C}}^2/k$)")
        columns.update(
            {f"{name.lower()}_exact": part(exact), f"{name.lower()}_wide_band": part(wide)}
        )
    style.shared_legend(figure, axes[0])
    return Drawing(
        figure,
        "The retarded self-energy of a spring chain, and its wide-band approximation with the "
        "cut-off at the top of the band.",
        columns,
        self_energy_claims(frequencies, exact, wide),
    )

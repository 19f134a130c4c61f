"""Figure 28: two approximations that the paper does not have, written from public names alone."""

import numpy as np

import comparison
from figures.drawing import Drawing, case_title
from figures.paper.dimer_current import CASES
from figures.plots import style
from junction import ChainLead, CustomLead, Lead, spring_chain
from kb_solver import Variant


def rational(lead: Lead) -> Lead:
    """Return the damped mode whose π^R is that of the chain up to second order in ω."""
    assert isinstance(lead, ChainLead)
    k = lead.spring
    return CustomLead(
        lead.coupling, lambda z: -1 / (k - 1j * k**0.5 * z - z**2 / 2), lead.temperature
    )


NEW = (
    Variant("rational", rational, label="Rational", style=(style.ORANGE, "-", 1.3, "*")),
    Variant("local", memory="local", label="Local, exact noise", style=(style.SKY, "-", 1.3, "X")),
)


def draw() -> Drawing:
    figure, axes = style.panels(3, 2, (7.0, 6.4), sharex="col", height_ratios=(3, 2, 2))
    columns, errors = {}, []
    for (above, middle, below), (letter, (coupling, center, end)) in zip(
        axes.reshape(3, 2).T, CASES.items(), strict=True
    ):
        times = columns[f"time_{letter}"] = np.linspace(0, end, 601)
        methods = ["full", "wb", "wb-1", "wb-2", "analytic", *NEW]
        found = comparison.compare(spring_chain(2, center, coupling), times, methods, 1e-4)
        found.plot([above, middle])
        for name, result in found.items():
            columns[f"current_{name}_{letter}"] = found.curves[name]
            below.plot(times, result.commutator(0).imag, **style.line(found.method(name)))
        above.set(title=case_title(letter, coupling, center), xlabel="")
        above.set_ylabel(f"current $J_{{12}}$ {style.POWER}")
        middle.set(xlabel="", ylabel=r"$J - J_\mathrm{Full}$")
        below.set(xlabel=style.TIME, ylabel=r"$\langle[u_1, p_1]\rangle$ ($i\hbar$)")
        errors.append(found)
    style.shared_legend(figure, axes[0], 4)

    def both(numbers: list[float]) -> str:
        return " and ".join(f"{value:.2g}" for value in numbers)

    def current(name: str) -> str:
        return both([found.distances[name].maximum for found in errors])

    local = both([(found.commutator_errors or {})["local"] for found in errors])
    return Drawing(
        figure,
        "The dimers of figure 3, with two new approximations. The rational lead is one damped mode "
        "that matches the chain's π^R to second order in ω. Its largest errors of the current are "
        f"{current('rational')}, where WB has {current('wb')} and the closed formula "
        f"{current('analytic')}; like WB, it is a true lead and keeps the commutator. The local "
        f"memory term with the exact noise has {current('local')}. Its damping and its noise "
        f"belong to different leads, so its commutator keeps falling, by {local} here.",
        columns,
    )

"""The early time shift of the paper's formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.wide_band.formula import shifted_times
from comparison.methods.transient import solve
from comparison.side_by_side import Distance
from comparison.studies.paper.validity import even_times
from junction.chains import spring_chain
from junction.leads.band_kernels import ohmic_kernels
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import ExponentialSum
from junction.states import formulas


@dataclass(frozen=True, eq=False)
class TimeShiftStudy:
    """The two terms ½K_jk ρ_{p_j u_k} and ½K_jk ρ_{p_k u_j}, whose difference is the current.

    ``terms`` holds them, complex and of shape (times, 2), for ``"full"``, ``"analytic"``,
    ``"analytic-slip"`` and ``"rule"``: the formula drawn at the times of the paper's rule.
    """

    times: Array
    terms: dict[str, Array]

    def net(self, name: str) -> Array:
        """Return the difference of the terms; its real part is the current."""
        difference: Array = self.terms[name][:, 0] - self.terms[name][:, 1]
        return difference

    def lead_time(self, name: str, term: int | None = None) -> float:
        """Return how much earlier a term, or by default the net, runs than Full's.

        It is the d of the least-squares fit a·x(t) + d·dx/dt to it, where x is Full's.
        """
        approximate, exact = (
            (self.net(which) if term is None else self.terms[which][:, term]).real
            for which in (name, "full")
        )
        design = np.column_stack([exact, np.gradient(exact, self.times)])
        return float(np.linalg.lstsq(design, approximate)[0][1])

    def distance(self, name: str, term: int = 1) -> Distance:
        """Return the distance of one term's real part to Full's."""
        return Distance.of((self.terms[name] - self.terms["full"])[:, term].real)


def time_shift_study(
    k_coupling: float = 1 / 8,
    k_center: float = 1 / 3,
    sites: int = 4,
    end: float = 30.0,
    points: int = 601,
    **chain: Any,
) -> TimeShiftStudy:
    """Split the current on the middle bond into its two terms (figure 7).

    Parameters
    ----------
    k_coupling
        The entry of the force constants that joins each end site to its lead.
    k_center
        The spring within the center.
    sites
        The number of sites in the center.
    end
        The last time.
    points
        The number of evenly spaced times.
    **chain
        Further arguments of ``spring_chain``.
    """
    junction, times = spring_chain(sites, k_center, k_coupling, **chain), even_times(end, points)
    j, k = formulas.middle_bonds(junction.model.stiffness)[0]
    half = junction.model.stiffness[j, k] / 2 * junction.scale.power

    def terms(method: str, moments: Array) -> Array:
        values: Array = (
            half * solve(junction, moments, method).rho[:, [sites + j, sites + k], [k, j]]
        )
        return values

    by_method = {method: terms(method, times) for method in ("full", "analytic", "analytic-slip")}
    # The rule draws the value of t at a later time; invert that to compare at equal times.
    fine = np.linspace(0, times[-1], 50 * times.size)
    by_method["rule"] = terms("analytic", np.interp(times, shifted_times(junction, fine), fine))
    return TimeShiftStudy(times, by_method)


def local_memory_error(cutoff: float, frequency: float, starts: Array) -> Array:
    """Return how far the cut-off memory term is from its late form, on u = cos(ωt) with γ = 1.

    The late form is local in time. Each value is the largest difference from a start to twice it.
    """
    kernel = ohmic_kernels(np.eye(1), cutoff, 0.0, 2 * starts.max(), 1e-12)
    rates, residues = kernel.rates, kernel.residues[:, 0, 0, 0]
    # ∫₀^t e^{z(t − s)} cos(ωs) ds is an oscillation at ω, which is the late form, plus this.
    remainder = ExponentialSum(rates, residues * rates / (rates**2 + frequency**2))
    return np.array([largest(remainder(np.linspace(start, 2 * start, 400))) for start in starts])

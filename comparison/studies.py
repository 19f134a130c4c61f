"""The studies of the paper, as functions of their parameters that return data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from analytic.transport import spectral_function
from analytic.wide_band import shifted_times
from comparison.long_times import steady_state
from comparison.methods import PAPER_METHODS
from comparison.side_by_side import Comparison, Distance, compare
from comparison.sweeps import sweep
from comparison.transient import solve
from junction import bose, checks, observables
from junction.arrays import Array, largest
from junction.chains import spring_chain
from junction.exponentials import ExponentialSum
from junction.spectra import ohmic_kernels
from junction.system import Junction


def validity_study(
    k_coupling: float = 0.5,
    k_center: float = 1.0,
    sites: int = 2,
    end: float = 30.0,
    points: int = 601,
    methods: Sequence[str] = PAPER_METHODS,
    tol: float = 1e-6,
    **chain: Any,
) -> Comparison:
    """Compare the methods on a spring chain (figures 3, 4 and 6).

    Further keywords, such as ``t_left``, go to ``spring_chain``; so too in the other studies.
    """
    junction = spring_chain(sites, k_center, k_coupling, **chain)
    return compare(junction, _times(end, points), methods, tol)


@dataclass(frozen=True, eq=False)
class CutoffStudy:
    """The energy of the center with exact leads, and by the paper's formula at each cut-off.

    The dictionaries are keyed by the cut-off in bandwidths. ``integrand`` is the first <uu> entry
    of f_L B_L at ``frequencies``.
    """

    junction: Junction
    times: Array
    full: Array
    analytic: dict[float, Array]
    steady_full: float
    steady_analytic: dict[float, float]
    frequencies: Array
    integrand: Array


def cutoff_study(
    k_coupling: float = 0.5,
    k_center: float = 1.0,
    bandwidths: Sequence[float] = (1, 2, 4),
    sites: int = 1,
    end: float = 30.0,
    points: int = 601,
    **chain: Any,
) -> CutoffStudy:
    """Vary the cut-off of the paper's formula (figure 5)."""
    junction, times = spring_chain(sites, k_center, k_coupling, **chain), _times(end, points)
    top = 2 * junction.scale.frequency
    cut = {
        n: junction.with_leads(cutoff=checks.positive("A bandwidth", n) * top) for n in bandwidths
    }
    frequencies = 1.1 * max(bandwidths) * top * np.linspace(-1, 1, 1200)
    quanta = bose.occupation(
        np.abs(frequencies) / junction.scale.frequency, junction.model.reservoirs[0].temperature
    )
    weight = np.where(frequencies > 0, quanta, -1 - quanta)
    return CutoffStudy(
        junction,
        times,
        solve(junction, times, "full").energy(),
        {n: solve(own, times, "analytic").energy() for n, own in cut.items()},
        steady_state(junction, "full").energy(),
        {n: steady_state(own, "analytic").energy() for n, own in cut.items()},
        frequencies,
        weight * spectral_function(junction, frequencies, lead=0)[:, 0, 0].real,
    )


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
        own, exact = (
            (self.net(which) if term is None else self.terms[which][:, term]).real
            for which in (name, "full")
        )
        design = np.column_stack([exact, np.gradient(exact, self.times)])
        return float(np.linalg.lstsq(design, own)[0][1])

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
    """Split the current on the middle bond into its two terms (figure 7)."""
    junction, times = spring_chain(sites, k_center, k_coupling, **chain), _times(end, points)
    j, k = observables.middle_bonds(junction.model.stiffness)[0]
    half = junction.model.stiffness[j, k] / 2 * junction.scale.power

    def terms(method: str, moments: Array) -> Array:
        values: Array = (
            half * solve(junction, moments, method).rho[:, [sites + j, sites + k], [k, j]]
        )
        return values

    found = {method: terms(method, times) for method in ("full", "analytic", "analytic-slip")}
    # The rule draws the value of t at a later time; invert that to compare at equal times.
    fine = np.linspace(0, times[-1], 50 * times.size)
    found["rule"] = terms("analytic", np.interp(times, shifted_times(junction, fine), fine))
    return TimeShiftStudy(times, found)


def local_memory_error(cutoff: float, frequency: float, starts: Array) -> Array:
    """Return how far the cut-off memory term is from its late form, on u = cos(ωt) with γ = 1.

    The late form is local in time. Each value is the largest difference from a start to twice it.
    """
    kernel = ohmic_kernels(np.eye(1), cutoff, 0.0, 2 * starts.max(), 1e-12)
    rates, residues = kernel.rates, kernel.residues[:, 0, 0, 0]
    # ∫₀^t e^{z(t − s)} cos(ωs) ds is an oscillation at ω, which is the late form, plus this.
    remainder = ExponentialSum(rates, residues * rates / (rates**2 + frequency**2))
    return np.array([largest(remainder(np.linspace(start, 2 * start, 400))) for start in starts])


def relaxation_study(
    sites: Sequence[int] = range(2, 17),
    coupling_ratios: ArrayLike = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    t_left: float = 330.0,
    t_right: float = 270.0,
    method: str = "analytic",
    k_center: float = 0.625,
    k_lead: float = 1.0,
    **options: Any,
) -> xr.Dataset:
    """Return ``relaxation_time`` (fs) over ``sites`` and ``coupling_ratio`` = k_λC/k_C (figure 8).

    Springs are in eV/(Å² u) and temperatures in K. Further keywords go to ``sweep``.
    """
    chain = partial(
        _physical_chain, k_center=k_center, k_lead=k_lead, t_left=t_left, t_right=t_right
    )
    grid: dict[str, Any] = {"sites": sites, "coupling_ratio": coupling_ratios}
    return sweep(chain, grid, ["relaxation_time"], method=method, **options)


def _physical_chain(sites: int, coupling_ratio: float, k_center: float, **chain: Any) -> Junction:
    return spring_chain(sites, k_center, coupling_ratio * k_center, units="physical", **chain)


def _times(end: float, points: int) -> Array:
    return np.linspace(0, checks.positive("end", end), checks.integer("points", points, minimum=2))

"""The early time shift of the paper's formula."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.wide_band.formula import ANALYTIC, shifted_times
from comparison.bench.entries import entries, reference_among, shown_as, solved_by
from comparison.bench.measures import middle_bond
from comparison.methods.table import METHODS
from comparison.side_by_side import Distance
from comparison.studies.paper.validity import studied
from junction import upward
from junction.errors import InputError
from junction.leads.band_kernels import ohmic_kernels
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import ExponentialSum
from junction.runtime.display import Summary, Tabulated
from junction.solving.method import Method
from junction.states import formulas
from junction.system import Junction
from junction.units import NATURAL, Units, unit_system

_RULE = Method("rule", "Analytic with the paper's rule", (ANALYTIC.style.colour, "--"))


@dataclass(frozen=True, eq=False, repr=False)
class TimeShiftStudy(Tabulated):
    """The two terms ½K_jk ρ_{p_j u_k} and ½K_jk ρ_{p_k u_j}, whose difference is the current.

    Attributes
    ----------
    times, units
        Those of the junction.
    terms
        By method, complex and of the shape (times, 2); after a coupled start, their changes. With
        the paper's formula comes ``"rule"``, which is that drawn at the times of the paper's rule.
    reference, methods
        As in a ``Comparison``.
    """

    times: Array
    terms: dict[str, Array]
    reference: str = "full"
    methods: Mapping[str, Method] = field(default_factory=dict)
    units: Units = NATURAL

    def columns(self) -> dict[str, Any]:
        """Return the time, and for each method both parts of its terms, and the current."""
        columns = {"time": self.times}
        for name, terms in self.terms.items():
            for part, values in (("re", terms.real), ("im", terms.imag)):
                columns.update({f"{part}_term_{n + 1}_{name}": values[:, n] for n in (0, 1)})
            columns[f"net_{name}"] = self.net(name).real
        return columns

    def summary(self) -> Summary:
        names = [name for name in self.terms if name != self.reference]
        parts = {"first term": 0, "second term": 1, "current": None}
        leads = {title: [self.shift(name, n) for name in names] for title, n in parts.items()}
        title = f"How much earlier each runs than {self.reference!r} ({self.units.label('time')})"
        return Summary([title], [{"method": names, **leads}])

    def plot(self, ax: Any = None) -> Any:
        """Draw the two terms and the current, and return the figure, or the axes that are given.

        Parameters
        ----------
        ax
            Up to three matplotlib axes. By default a new figure is made.
        """
        return upward.call("TimeShiftStudy.plot", self, ax)

    def net(self, name: str) -> Array:
        """Return the difference of the terms; its real part is the current.

        Parameters
        ----------
        name
            A key of ``terms``.
        """
        difference: Array = self.terms[name][:, 0] - self.terms[name][:, 1]
        return difference

    def shift(self, name: str, term: int | None = None) -> float:
        """Return the d for which a multiple of Full's x(t + d) is closest to a term, or to the net.

        It is sought within a tenth of the run. For a small d it tends to ``lead_time``.

        Parameters
        ----------
        name
            A key of ``terms``.
        term
            0 or 1.
        """
        approximate, exact = self._curves(name, term)
        reach, spline = np.ptp(self.times) / 10, scipy.interpolate.CubicSpline(self.times, exact)
        inner = (self.times >= self.times[0] + reach) & (self.times <= self.times[-1] - reach)

        def misfit(shift: float) -> float:
            moved = spline(self.times[inner] + shift)
            return -float(moved @ approximate[inner] / (np.linalg.norm(moved) or 1.0))

        best, width = min(np.linspace(-reach, reach, 201), key=misfit), reach / 100
        return float(
            scipy.optimize.fminbound(misfit, best - width, best + width, xtol=1e-6 * width)
        )

    def _curves(self, name: str, term: int | None) -> list[Array]:
        return [
            (self.net(which) if term is None else self.terms[which][:, term]).real
            for which in (name, self.reference)
        ]

    def lead_time(self, name: str, term: int | None = None) -> float:
        """Return how much earlier a term, or by default the net, runs than Full's.

        It is the d of the least-squares fit a·x(t) + d·dx/dt to it, where x is Full's. That
        holds only for a d well within a period.

        Parameters
        ----------
        name
            A key of ``terms``.
        term
            0 or 1.
        """
        approximate, exact = self._curves(name, term)
        design = np.column_stack([exact, np.gradient(exact, self.times)])
        return float(np.linalg.lstsq(design, approximate)[0][1])

    def distance(self, name: str, term: int = 1) -> Distance:
        """Return the distance of one term's real part to Full's.

        Parameters
        ----------
        name
            A key of ``terms``.
        term
            0 or 1.
        """
        return Distance.of((self.terms[name] - self.terms[self.reference])[:, term].real)


def time_shift_study(
    k_coupling: float | Junction = 1 / 8,
    k_center: float = 1 / 3,
    sites: int = 4,
    end: float | str = 30.0,
    points: int = 601,
    *,
    junction: Junction | None = None,
    times: ArrayLike | None = None,
    methods: Any = None,
    bond: tuple[int, int] | None = None,
    tol: float = 1e-6,
    **chain: Any,
) -> TimeShiftStudy:
    """Split the current on a bond into its two terms, as in figure 7, and measure their shifts.

    Parameters
    ----------
    k_coupling
        The entry of the force constants that joins each end site to its lead; or the ``junction``.
    k_center
        The spring within the center.
    sites
        The number of sites in the center.
    end
        The last time.
    points
        The number of evenly spaced times.
    junction, times
        Your own, in place of the chain and of the even times.
    methods
        Anything that ``compare`` takes. By default they are the paper's formula without and with
        the slip, or else WB.
    bond
        Two coordinates. By default it is the middle one of the center's bonds.
    tol
        The relative error to reach.
    **chain
        Further arguments of ``spring_chain``.
    """
    junction, times = studied(junction, times, end, points, k_coupling, k_center, sites, chain)
    if times.size < 3:
        raise InputError("A shift in time needs three times or more, well within a period.")
    j, k = middle_bond(junction) if bond is None else formulas.checked_pair(junction.size, bond)
    if methods is None:
        methods = [n for n in ("analytic", "analytic-slip") if not METHODS[n].obstacle(junction)]
        methods = methods or ["hartree" if junction.model.anharmonic else "wb"]
    named = entries(methods, junction)
    reference, standard = reference_among(named, methods, None, junction)
    chosen = {reference: standard, **named}

    def terms(method: Method, moments: Array) -> Array:
        result = solved_by(method, junction, moments, tol)
        model, scale = result.junction.model, result.junction.scale
        spring = np.full(moments.size, model.stiffness[j, k])
        if model.drive is not None:
            spring += model.drive(moments / scale.time)[:, j, k]
        rho = result.rho_change if junction.model.coupled else result.rho
        values = rho[:, [model.size + j, model.size + k], [k, j]]
        return np.asarray(spring[:, None] / 2 * scale.power * values)

    by_method = {name: terms(method, times) for name, method in chosen.items()}
    if ANALYTIC in chosen.values() and not junction.model.coupled:
        # The rule draws the value of t at a later time; invert that to compare at equal times.
        fine = np.linspace(0, times[-1], 50 * times.size)
        by_method["rule"] = terms(ANALYTIC, np.interp(times, shifted_times(junction, fine), fine))
        chosen["rule"] = _RULE
    shown = {name: shown_as(name, method) for name, method in chosen.items()}
    return TimeShiftStudy(times, by_method, reference, shown, unit_system(junction.units))


def local_memory_error(cutoff: float, frequency: float, starts: Array) -> Array:
    """Return how far the cut-off memory term is from its late form, on u = cos(ωt) with γ = 1.

    The late form is local in time. Each value is the largest difference from a start to twice it.
    """
    kernel = ohmic_kernels(np.eye(1), cutoff, 0.0, 2 * starts.max(), 1e-12)
    rates, residues = kernel.rates, kernel.residues[:, 0, 0, 0]
    # ∫₀^t e^{z(t − s)} cos(ωs) ds is an oscillation at ω, which is the late form, plus this.
    remainder = ExponentialSum(rates, residues * rates / (rates**2 + frequency**2))
    return np.array([largest(remainder(np.linspace(start, 2 * start, 400))) for start in starts])

"""The cut-off of the paper's formula."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.steady.transport import spectral_function
from comparison.bench.entries import entries, reference_among, shown_as, solved_by
from comparison.methods.long_times import steady_state
from comparison.studies.paper.validity import studied
from junction import upward
from junction.errors import InputError
from junction.leads import bose
from junction.numerics.arrays import Array, largest
from junction.runtime import checks
from junction.runtime.display import Summary, Tabulated
from junction.solving.method import Method
from junction.system import Junction


@dataclass(frozen=True, eq=False, repr=False)
class CutoffStudy(Tabulated):
    """The energy of the center with exact leads, and by each method at each cut-off.

    Attributes
    ----------
    junction, times
        Those that were solved.
    full, steady_full
        The energy by the ``reference``, and its limit. A limit that does not exist is NaN.
    energies, steady_energies
        The same by method, and then by the cut-off in bandwidths.
    analytic, steady_analytic
        Their entries for the paper's formula, if it was run.
    frequencies, integrand
        The first <uu> entry of f_L B_L in the wide band, if the junction has that.
    quantity
        "energy", or "energy_change" after a coupled start.
    reference, methods
        As in a ``Comparison``.
    """

    junction: Junction
    times: Array
    full: Array
    analytic: dict[float, Array]
    steady_full: float
    steady_analytic: dict[float, float]
    frequencies: Array
    integrand: Array
    energies: Mapping[str, dict[float, Array]] = field(default_factory=dict)
    steady_energies: Mapping[str, dict[float, float]] = field(default_factory=dict)
    quantity: str = "energy"
    reference: str = "full"
    methods: Mapping[str, Method] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One that was pickled by 737b19e has the paper's formula alone."""
        energies, steady = {"analytic": state["analytic"]}, {"analytic": state["steady_analytic"]}
        vars(self).update({"energies": energies, "steady_energies": steady, "methods": {}} | state)

    def columns(self) -> dict[str, Any]:
        """Return the time, and the energy of the reference and of each method at each cut-off."""
        cut = {
            f"{self.quantity}_{name}_{cutoff:g}_bandwidths": energy
            for name, energies in self.energies.items()
            for cutoff, energy in energies.items()
        }
        return {"time": self.times, f"{self.quantity}_{self.reference}": self.full, **cut}

    def summary(self) -> Summary:
        rows = [(self.reference, "", self.full[-1], self.steady_full, 0.0)] + [
            (name, n, energy[-1], self.steady_energies[name][n], largest(energy - self.full))
            for name, energies in self.energies.items()
            for n, energy in energies.items()
        ]
        headings = "method", "bandwidths", f"t = {self.times[-1]:g}", "steady", "largest error"
        title = f"The center's {self.quantity} ({self.junction.scale.label('energy')}) by cut-off"
        return Summary([title], [dict(zip(headings, zip(*rows, strict=True), strict=True))])

    def plot(self, ax: Any = None) -> Any:
        """Draw the energies, and return the figure, or the axes if they are given.

        Parameters
        ----------
        ax
            Matplotlib axes. By default a new figure is made.
        """
        return upward.call("CutoffStudy.plot", self, ax)


def cutoff_study(
    k_coupling: float | Junction = 0.5,
    k_center: float = 1.0,
    bandwidths: Sequence[float] = (1, 2, 4),
    sites: int = 1,
    end: float | str = 30.0,
    points: int = 601,
    *,
    junction: Junction | None = None,
    times: ArrayLike | None = None,
    methods: Any = ("analytic",),
    tol: float = 1e-6,
    **chain: Any,
) -> CutoffStudy:
    """Vary the cut-off of the paper's formula, as in figure 5, or that of other methods.

    Parameters
    ----------
    k_coupling
        The entry of the force constants that joins each end site to its lead; or the ``junction``.
    k_center
        The spring within the center.
    bandwidths
        The cut-offs, in units of each lead's band top.
    sites
        The number of sites in the center.
    end
        The last time.
    points
        The number of evenly spaced times.
    junction, times
        Your own, in place of the chain and of the even times.
    methods
        Anything that ``compare`` takes. Each gets the junction with each ``cutoff`` on its leads.
    tol
        The relative error to reach.
    **chain
        Further arguments of ``spring_chain``.
    """
    junction, times = studied(junction, times, end, points, k_coupling, k_center, sites, chain)
    if not len(bandwidths):
        raise InputError("bandwidths is empty; give at least one, like [1, 2, 4].")
    named, model, unit = entries(methods, junction), junction.model, junction.scale.frequency
    reference, standard = reference_among(named, methods, None, junction)
    tops = [lead.spectrum.cutoff * unit for lead in model.reservoirs]
    cut = {
        n: junction.replace(
            leads=[
                lead.replace(cutoff=checks.positive("A bandwidth", n) * top)
                for lead, top in zip(junction.leads, tops, strict=True)
            ],
            temperature=junction.temperature,
        )
        for n in bandwidths
    }

    def energy(method: Method, own: Junction) -> Array:
        result = solved_by(method, own, times, tol)
        return np.asarray((result.change if model.coupled else result).energy())

    def limit(method: Method, own: Junction) -> float:
        with suppress(InputError):
            if not model.coupled:
                return float(steady_state(own, method, tol).energy())
        return math.nan

    energies = {name: {n: energy(named[name], cut[n]) for n in cut} for name in named}
    limits = {name: {n: limit(named[name], cut[n]) for n in cut} for name in named}
    frequencies = 1.1 * max(bandwidths) * tops[0] * np.linspace(-1, 1, 1200)
    return CutoffStudy(
        junction,
        times,
        energy(standard, junction),
        energies.get("analytic", {}),
        limit(standard, junction),
        limits.get("analytic", {}),
        frequencies,
        _integrand(junction, frequencies),
        energies,
        limits,
        "energy_change" if model.coupled else "energy",
        reference,
        {name: shown_as(name, own) for name, own in {reference: standard, **named}.items()},
    )


def _integrand(junction: Junction, frequencies: Array) -> Array:
    temperature = junction.model.reservoirs[0].temperature
    quanta = bose.occupation(np.abs(frequencies) / junction.scale.frequency, temperature)
    with suppress(InputError):
        spectrum = spectral_function(junction, frequencies, lead=0, wide_band=True)[:, 0, 0].real
        return np.asarray(np.where(frequencies > 0, quanta, -1 - quanta) * spectrum)
    return np.full(frequencies.size, np.nan)

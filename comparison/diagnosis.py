"""What to know about a junction before trusting a method on it."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from analytic.multipole.evolution import MULTIPOLE
from analytic.multipole.resonances import slowest_decay_rate
from analytic.steady.conductance import conductance_cost, steady_cost, transmission_cost
from comparison.methods import statistics
from comparison.methods.long_times import steady_state
from comparison.methods.table import METHODS, method_of
from junction.console import printable
from junction.errors import InputError, PhonofluxWarning, ValidityWarning, ignoring, warn
from junction.leads import bose
from junction.leads.dispersion import signed_root
from junction.model import Model
from junction.numerics.arrays import Array, largest, spread_indices
from junction.response.green import Green
from junction.response.grids import resolving_grid
from junction.response.modes import UndampedMode, undamped_modes
from junction.response.steady_state import steady_parts
from junction.runtime.limits import Cost
from junction.runtime.threads import blas_threads_for
from junction.solving.method import Method
from junction.solving.trust import FAR_FROM_HARTREE
from junction.solving.workload import Workload, propagation_cost
from junction.system import Junction, checked_junction
from kb_solver.two_time.variants import WB

WIDE_BAND_LIMIT = 0.1
"""The wide-band formula is out of its range where it is expected to be further off than this."""

_LISTED_MODES = 12
_MOST_MODES = 6000  # beyond that, finding them takes minutes


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The findings of ``check``, in the junction's units. Printing it gives the report.

    They describe the junction fully coupled, without its drive and its anharmonic terms.

    Attributes
    ----------
    modes : (N,)
        The frequencies of the uncoupled center; none for a sparse junction that is large.
    in_band : (N, leads)
        Whether each lies in a band of each lead.
    slowest_decay_time
        The 1/e time of the amplitude of the longest-lived resonance; None if there is none,
        or if the leads are too large to find it within seconds.
    wide_band_error
        The relative error of ``analytic`` in the steady state; None where it does not apply.
    costs
        For each method its time and memory, or why it does not apply.
    hartree_distance
        With anharmonic terms: that of the steady state of ``second-born``, if it was found quickly.
    """

    junction: Junction
    modes: Array
    in_band: Array
    zero_modes: int
    slowest_decay_time: float | None
    wide_band_error: float | None
    costs: dict[str, Cost | str]
    hartree_distance: float | None = None

    @property
    def bound_states(self) -> list[float]:
        """The frequencies of the modes outside every band. A large junction is searched now."""
        return [
            mode.frequency * self.junction.scale.frequency
            for mode in _undamped_modes(self.junction)
            if mode.bound
        ]

    @property
    def undamped_states(self) -> list[float]:
        """The same for the modes with a node at every contact."""
        return [
            mode.frequency * self.junction.scale.frequency
            for mode in _undamped_modes(self.junction)
            if not mode.bound
        ]

    def __repr__(self) -> str:
        return printable("\n".join(self._lines()))

    def _repr_html_(self) -> str:
        cells = (
            re.split(r":\s*|(?<=\S)\s{2,}|(?<=^  analytic-slip) ", line, maxsplit=1)
            for line in self._lines()
        )
        rows = "".join(
            f"<tr><th>{escape(first)}</th><td>{escape(''.join(rest))}</td></tr>"
            for first, *rest in cells
        )
        return f"<table>{rows}</table>"

    def _lines(self) -> list[str]:
        junction, scale = self.junction, self.junction.scale

        def show(frequency: float) -> str:
            return scale.show_frequency(abs(frequency) / scale.frequency, frequency < 0)

        def listing(name: str) -> str:
            if not self.modes.size:
                return "not searched in a large, sparse center"
            if not _quick_to_search(junction.model):
                return f"not searched, since that takes long here; read check(junction).{name}"
            return ", ".join(map(show, getattr(self, name))) or "none"

        lines = [f"Center: {junction.size} coordinates, in {junction.units} units"]
        lines += junction.structure.report if junction.structure else ()
        lines += self._start_lines()
        for number, (lead, reservoir) in enumerate(
            zip(junction.leads, junction.model.reservoirs, strict=True)
        ):
            inside = self.in_band[:, number].sum()
            lines.append(
                f"Band of {lead.title(number)}: "
                f"up to {scale.show_frequency(reservoir.spectrum.cutoff)}"
                + ", with a tail" * (reservoir.spectrum.band_top > 2 * reservoir.spectrum.cutoff)
                + f"; it holds {inside} of the center's {junction.size} modes"
                * bool(self.modes.size)
            )
        if self.modes.size:
            lines.append("Modes of the center:")
        else:
            top = scale.show_frequency(math.sqrt(junction.model.center.highest_square))
            lines.append(f"Modes of the center: up to {top}")
        for mode in spread_indices(self.modes.size, _LISTED_MODES):
            inside = np.flatnonzero(self.in_band[mode])
            where = (
                f"in the band of lead {', '.join(map(str, inside))}"
                if inside.size
                else "outside every band"
            )
            lines.append(f"  {mode:>4}  {show(self.modes[mode])}  {where}")
        decay, error = self.slowest_decay_time, self.wide_band_error
        lines += [
            f"Stability: {junction.instability or 'no imaginary modes'}",
            f"Bound states: {listing('bound_states')}",
            f"Undamped states with a node at every contact: {listing('undamped_states')}",
            f"Zero modes: {self.zero_modes or 'none'}",
            "Slowest decay time: "
            + (
                "no resonance, or leads too large to search"
                if decay is None
                else f"{decay:.4g} ({scale.label('time')})"
            ),
            "Expected error of the wide-band formula: "
            + (
                ("it does not apply" if self.modes.size else "not estimated")
                if error is None
                else f"{error:.1%} in the steady state"
            )
            + (", outside its range" if error is not None and error > WIDE_BAND_LIMIT else ""),
        ]
        if junction.model.anharmonic:
            distance = self.hartree_distance
            lines += [
                f"Anharmonic terms: {len(junction.anharmonic)}; the lines above are without them, "
                "and the harmonic methods refuse",
                "Distance of 'second-born' from 'hartree': "
                + (
                    f"{distance:.1%} in the steady state"
                    + ", which is large" * (distance > FAR_FROM_HARTREE)
                    if distance is not None and math.isfinite(distance)
                    else "not known"
                ),
            ]
        if self.costs:
            lines.append("Estimated time and memory:")
        for name, cost in self.costs.items():
            if isinstance(cost, str):  # methods that are refused for one reason share a line
                alike = [
                    other
                    for other, reason in self.costs.items()
                    if str(reason).replace(repr(other), "") == cost.replace(repr(name), "")
                ]
                if name != alike[0]:
                    continue
                if len(alike) > 1:
                    name, cost = (
                        ", ".join(alike) + ":",
                        cost.replace(f"The method {name!r}", "Each"),
                    )
            verdict = ", over the limit" if isinstance(cost, Cost) and not cost.fits else ""
            lines.append(f"  {name:<13} {cost}{verdict}")
        return lines

    def _start_lines(self) -> list[str]:
        junction, label = self.junction, self.junction.scale.label
        start = junction.start
        if start == "equilibrium":
            start += f" at {junction.temperature:.6g} ({label('temperature')})"
        if junction.model.coupled and self.zero_modes:
            start += "; with a zero mode, ρ and the center's energy exist only as changes"
        elif start == "steady" and _quick_to_search(junction.model) and _undamped_modes(junction):
            start += "; with undamped modes, ρ and the energies exist only as changes"
        kicks = [
            f"{energy:.6g} ({label('energy')}) into {'site ' * isinstance(place, int)}{place}"
            for place, energy in (junction.kick or {}).items()
        ]
        return [f"Start: {start}", *(f"Kick: {kick}" for kick in kicks)]


def check(
    junction: Junction,
    times: ArrayLike | None = None,
    tol: float = 1e-6,
    method: str | Method | None = None,
) -> Diagnosis:
    """Report modes, undamped states, decay and the wide-band error; with ``times``, also costs.

    Parameters
    ----------
    junction
        The center with its leads.
    times
        Those of the run whose cost is to be estimated.
    tol
        The relative error to reach.
    method
        A further one, such as your own, whose cost is to stand beside those of the built-in ones.
    """
    checked_junction(junction)
    further = None if method is None else method_of(method)
    if times is None:
        if further is not None:
            raise InputError(f"The cost of {further.name!r} depends on the times; give them too.")
        return diagnose(junction, None)
    moments = junction.checked_times(times)
    return diagnose(
        junction, Workload.of(junction, moments[-1], moments.size, tol), further=further
    )


def diagnose(
    junction: Junction,
    workload: Workload | None,
    period: float | None = None,
    further: Method | None = None,
) -> Diagnosis:
    """Do ``check`` for a workload whose times need not be held in memory."""
    model, scale = junction.fully_coupled, junction.scale
    sparse = model.large and (junction.sparse or model.size > _MOST_MODES)
    modes = np.zeros(0) if sparse else signed_root(model.center.normal_modes[0])
    spectra = [lead.spectrum for lead in model.reservoirs]
    bands = [
        spectrum.bands if _quick_to_search(model) else spectrum.rough_bands for spectrum in spectra
    ]
    in_band = np.column_stack([((b[:, :1] <= modes) & (modes <= b[:, 1:])).any(0) for b in bands])
    stable = junction.instability is None
    with blas_threads_for(junction.size):
        affordable = not sparse and MULTIPOLE.cost(Workload(model, 1e3, 1, 1e-6)).seconds < 10
        rate = (
            slowest_decay_rate(model.within(1e-4, 0.0), _undamped_modes(junction))
            if stable and affordable
            else None
        )
    costs: dict[str, Cost | str] = {}
    if workload is not None:
        usual = [
            method
            for method in METHODS.values()
            if method.anharmonic == model.anharmonic and (model.large or not method.local)
        ]
        for method in usual if further is None else [*usual, further]:
            obstacle = method.obstacle(junction) if stable else "The junction is unstable."
            costs[method.name] = obstacle or method.cost(workload)
        if stable and not (model.large or statistics.obstacle(junction, 0)):
            costs["four heat cumulants of lead 0"] = statistics.counting_cost(workload, 0)
    if period is not None and workload is not None:
        costs = {
            f"the cycle of period {period:g}, if it is stable": propagation_cost(
                replace(workload, end=3 * period / scale.time), True
            )
        }
    if (model.imprecise_leads or sparse) and len(junction.leads) > 1 and not model.anharmonic:
        costs["transmission at 1,000 frequencies"] = transmission_cost(model, 1000)
        costs["conductance to 1e-3"] = conductance_cost(model, 1e-3)
    if sparse and model.reservoirs[1:] and not model.anharmonic:
        costs["steady state to 1e-3"] = steady_cost(model, 1e-3)
    return Diagnosis(
        junction,
        modes * scale.frequency,
        in_band,
        model.zero_modes.shape[1],
        None if rate is None else scale.time / rate,
        None if sparse else wide_band_error(junction),
        costs,
        _hartree_distance(junction) if model.anharmonic and stable else None,
    )


def _quick_to_search(model: Model) -> bool:
    return (
        Workload(model, 0.0, 1, 1e-3).lead_samples(300).seconds < 3
        and model.size < 1000
        and not model.large
    )


@lru_cache(maxsize=1)
def _undamped_modes(junction: Junction) -> list[UndampedMode]:
    with blas_threads_for(junction.size):
        return undamped_modes(junction.fully_coupled) if junction.instability is None else []


def _hartree_distance(junction: Junction) -> float | None:
    if junction.size > 24 or junction.model.imprecise_leads:
        return None
    with ignoring(PhonofluxWarning), suppress(InputError):
        static = junction.replace(drive=None, force=None).with_leads(switch=None)
        return steady_state(static, "second-born", 1e-2).hartree_distance
    return None


def wide_band_error(junction: Junction) -> float | None:
    """Return the larger relative error of the wide-band steady lead currents and <p²>.

    A mode that only the wide band damps, or that lies beyond its cut-off, counts as 100%.
    Periodic leads are slow to integrate, so for them it is the error of the conductance, roughly.
    """
    if (
        junction.instability
        or WB.obstacle(junction)
        or any(lead.occupation for lead in junction.leads)
    ):
        return None
    if junction.model.imprecise_leads:
        return _sampled_conductance_error(junction.fully_coupled)
    with blas_threads_for(junction.size):
        model = junction.fully_coupled
        exact, wide = (steady_parts(one, 1e-4) for one in (model, model.with_markovian_leads))
    momenta = [parts.rho.real.diagonal()[junction.size :] for parts in (exact, wide)]
    errors = [float(exact.undamped.shape[1] != wide.undamped.shape[1])]
    for true, approximate in (momenta, (exact.lead_currents, wide.lead_currents)):
        if largest(true) > 0:
            errors.append(largest(approximate - true) / largest(true))
    return max(errors)


def _sampled_conductance_error(model: Model) -> float | None:
    frequencies = resolving_grid(Green(model), 200)
    warmest = max(lead.temperature for lead in model.reservoirs)
    weights = bose.mode_heat_capacity(frequencies, max(warmest, 0.02)) * np.gradient(frequencies)
    exact, wide = (
        weights @ green.transmissions(*green.scattering_states(frequencies)).sum(axis=2)
        for green in (Green(model), Green(model.with_markovian_leads))
    )
    return largest(wide - exact) / largest(exact) if exact.any() else None


def warn_outside_wide_band(junction: Junction, method: Method) -> None:
    """Warn if a wide-band method is used where the wide band is a poor model of the leads."""
    error = None if method.exact else wide_band_error(junction)
    if error is not None and error > WIDE_BAND_LIMIT:
        warn(
            f"{method.name!r} is outside the range of the wide-band approximation: expect an "
            "error of "
            f"about {error:.0%}. Use the exact method 'auto'; 'phonoflux check' has the details.",
            ValidityWarning,
        )

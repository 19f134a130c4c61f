"""The heat and the work up to each time, from a run of their own that resolves the flows.

With the contact's energy g e, where e = −<u·V f> and g is the switch, a lead's heat is

    Q = ∫ <p·F> dt + ∫ g de.

That needs no derivative of a force or of a switch, so it holds through their jumps, and for a
wide band too. The rest of the change of g e is the work of the switch.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from junction.errors import AccuracyWarning, PhonofluxWarning, ignoring, warn
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.quadrature.panels import RULE, Panels, Sampled
from junction.runtime.limits import require_times_fit
from junction.states.series import Series
from junction.system import Junction

Solve = Callable[..., Any]
"""Takes a junction, times, and ``tol`` and ``keep`` by name, to a result."""

_MOST_RUNS = 5


@dataclass(eq=False)
class Rerun:
    """How a result's method is run again, and the integrals that this has given, by their times."""

    solve: Solve | None = None
    fixed_step: bool = False
    found: dict[bytes, Series] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {"solve": None, "found": self.found}  # a user's function may not pickle


def time_panels(model: Model, end: float, tol: float, shortening: float = 1.0) -> Panels:
    """Return panels for products of two motions. They do not resolve a tail, which is faint."""
    top = max(
        math.sqrt(model.center.highest_square), *(r.spectrum.cutoff for r in model.reservoirs)
    )
    longest = (24 + 1.1 * math.log10(max(tol, 1e-13))) / top
    longest = shortening * min(longest, end)
    require_times_fit(int(RULE.nodes.size * end / longest))
    panels = Panels.between(model.kinks_until(end), end, longest)
    return panels.resolving(model.signals, tol / 30) if model.protocols else panels


def lead_heats(
    model: Model, panels: Panels, moments: Array, times: Array, power: Array, bare: Array
) -> tuple[Array, Array, Array]:
    """Return each lead's Q, its ∫ dQ/T if T changes, and the work of all switches.

    The ``moments`` are 0, the nodes and the wanted ``times``, and the others have a row for each.
    """
    switches = model.switches(moments)[:, [channels.start for channels in model.channels]]
    flows, energies = Sampled(power, panels), Sampled(bare, panels)

    def integral(weights: Array) -> Array:
        steady = panels.integral(flows.nodes * Sampled(weights, panels).nodes, times)
        return np.asarray(
            steady + panels.stieltjes(Sampled(switches * weights, panels), energies, times)
        )

    heats, entropies = integral(np.ones(power.shape)), np.zeros((times.size, power.shape[1]))
    if model.heated:
        with np.errstate(divide="ignore", invalid="ignore"):
            entropies = integral(1 / model.temperatures(moments))
    contacts = Sampled(switches * bare, panels)
    work = contacts.wanted - contacts.first + panels.integral(flows.nodes, times) - heats
    switched = [lead.switch is not None for lead in model.reservoirs]
    return heats, entropies, work[:, switched].sum(axis=1)


def balance(
    junction: Junction, times: Array, tol: float, solve: Solve, fixed: bool
) -> tuple[Series, Any]:
    """Return the heats and the work in the junction's units, and the run behind them.

    Their error is within ``tol`` of the largest of them, or of <p²> if that is larger, unless the
    step is ``fixed``.
    """
    model, scale = junction.model, junction.scale
    wanted, accuracy = times / scale.time, tol / 3
    end = max(float(wanted[-1]), 1e-9)
    panels, kept = time_panels(model, end, tol), ["rho"] * (model.drive is not None)
    for _ in range(_MOST_RUNS):
        moments = np.concatenate([[0.0], panels.nodes, wanted])
        distinct, places = np.unique(moments, return_inverse=True)
        with ignoring(PhonofluxWarning):
            run = solve(junction, distinct * scale.time, tol=accuracy, keep=[*kept, "temperatures"])
        series = run.series
        power = series.lead_power[places] / scale.power
        bare = series.get("bare_contact", series["contact_by_lead"])[places] / scale.energy
        heats, entropies, work = lead_heats(model, panels, moments, wanted, power, bare)
        rate, stored = _of_drives(junction, run, distinct)
        work += panels.integral(Sampled(rate[places, None], panels).nodes, wanted)[:, 0]
        work += Sampled(stored[places], panels).wanted

        squares = run.stored("temperatures") / junction.frequency_scale
        allowed = tol * max(largest(heats), largest(work), largest(squares))
        flows, energies = (
            panels.errors(Sampled(values, panels).nodes)
            for values in (np.column_stack([power, rate[places]]), bare)
        )
        of_panels = (flows * panels.lengths + energies) / 10
        of_run = float(run.details.get("flow_error", 0.0)) / scale.power * end
        of_run = min(of_run, run.error_estimate * largest(squares) * end)
        error = of_panels.sum() + of_run
        if not error > allowed or run.standard_errors or fixed:
            break
        if of_run > allowed / 2:
            if accuracy <= max(tol / 1e3, 1e-12) or "memory_error" in run.details:
                _warn(error / allowed * tol, tol)
                break
            accuracy = max(accuracy * allowed / of_run / 4, tol / 1e3, 1e-12)
        if of_panels.sum() > allowed / 2:
            panels = panels.split(of_panels > allowed / 4 * panels.lengths / end)
    else:
        _warn(error / allowed * tol, tol)
    found = Series(lead_heat=heats * scale.energy, work=work * scale.energy)
    if model.heated:
        found["entropy_flow"] = entropies
    return found, run


def _warn(error: float, tol: float) -> None:
    warn(
        f"The heat and the work reached an error of {error:.1e}, not tol = {tol:g}.",
        AccuracyWarning,
    )


def _of_drives(junction: Junction, run: Any, times: Array) -> tuple[Array, Array]:
    """Return the rate and the rest of the work of a kick, a force and a drive, without units.

    By parts, the drive's is ½ <u·ΔK u> − ∫ <p·ΔK u> dt, which needs no derivative of ΔK.
    """
    model, frequency, size = junction.model, junction.frequency_scale, junction.size
    kicked = 0.0 if model.impulses is None else np.sum(model.impulses**2) / 2
    rate, stored = np.zeros(times.size), np.full(times.size, kicked)
    if model.anharmonic and not model.coupled:  # the terms begin to act at t = 0
        stored += run.anharmonic_energy()[0] / junction.scale.energy
    if model.force is not None:
        momenta = run.mean[:, size:] / math.sqrt(frequency)
        rate += (model.force.sizes(times) * (momenta @ model.force.vectors)).sum(axis=1)
    if model.drive is not None:
        change, rho = model.drive(times), run.rho.real
        rate -= np.einsum("tjk,tjk->t", change, rho[:, size:, :size])
        stored += np.einsum("tjk,tjk->t", change, rho[:, :size, :size]) * frequency / 2
    return rate, stored

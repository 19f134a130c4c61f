"""Where orbits begin before a coupled start, and how far from stationary that leaves them.

Both come from the harmonic junction with the Hartree springs, whose covariance needs no sampling.
"""

from collections.abc import Sequence

import numpy as np

from junction.auxiliary.propagation import Propagation
from junction.auxiliary.system import AuxiliarySystem
from junction.errors import AccuracyWarning, warn
from junction.leads import bose
from junction.model import Model, gaussian_state
from junction.numerics.arrays import Array, largest, standard_error
from junction.response.anharmonic.hartree import first_springs
from junction.response.equilibrium import equilibrium_state
from junction.response.steady_state import steady_parts
from junction.states.formulas import momentum_squares
from junction.states.trajectory import Trajectory, lead_flows
from junction.units import Units

_LONGEST = 400.0
FIT_ACCURACY = 1e-6  # of the leads' kernels; far below the noise of any sample
_UNDAMPED = 1e-8
_WATCHED = np.linspace(0, 15, 23)  # times after t = 0, at which ringing would show


def _hartree(model: Model) -> Model:
    return model.earlier.with_springs(first_springs(model.earlier))


def _rates(harmonic: Model) -> Array:
    """Return the rate at which each lead damps each mode of the center, by the golden rule."""
    squares, modes = harmonic.center.normal_modes
    rates = []
    for lead in harmonic.reservoirs:
        widths = -lead.spectrum.self_energy(np.sqrt(squares) + 1e-12j).imag
        seen = modes.T @ lead.contacts
        rates.append(np.einsum("na,nab,nb->n", seen, widths, seen) / np.sqrt(squares))
    return np.array(rates).clip(0)


def settling_time(model: Model) -> float:
    """Return how long the orbits run before a coupled start, for the damped modes to settle."""
    if not model.coupled:
        return 0.0
    rates = _rates(_hartree(model)).sum(axis=0)
    return float(np.clip(8 / rates[rates > _UNDAMPED].min(initial=1.0), _LONGEST / 8, _LONGEST))


def first_state(model: Model) -> Array:
    """Return ρ with each mode filled as the leads that damp it would fill it.

    That is the stationary state at weak coupling, where the orbits would take too long to find it.
    """
    harmonic = _hartree(model)
    (squares, modes), rates = harmonic.center.normal_modes, _rates(harmonic)
    omega, temperatures = np.sqrt(squares), [lead.temperature for lead in harmonic.reservoirs]
    filled = [
        bose.fluctuation(omega, temperature) for temperature in (*temperatures, model.temperature)
    ]
    quanta = np.average(filled, 0, np.vstack([rates, np.full(model.size, _UNDAMPED)]))
    return gaussian_state(
        (modes * (quanta / omega)) @ modes.T, (modes * (quanta * omega)) @ modes.T
    )


def unsettled(model: Model, batches: Sequence[Trajectory], scale: Units) -> float:
    """Return the relative error of <p²> at t = 0, and warn of what the noise does not cover.

    The first two times of the ``batches`` are halfway through the settling, and at its end.
    """
    halfway, last = np.swapaxes([momentum_squares(batch.rho[:2]) for batch in batches], 0, 1)
    moved = np.max(np.abs((last - halfway).mean(axis=0)) - 4.5 * standard_error(last - halfway))
    missed, ringing = _harmonic_errors(model)
    error = max(moved, missed) / largest(last.mean(axis=0))
    noise = largest(standard_error([_lead_currents(model, batch)[1] for batch in batches]))
    if moved > 0 or missed > 2 * largest(standard_error(last)) or ringing > 2 * noise:
        warn(
            f"Before t = 0 the orbits had not settled: <p²> is off by {error:.1%} or more, and the "
            f"lead currents swing by {ringing * scale.power:.1e} ({scale.label('power')}). Some "
            "modes are hardly damped or lie at a band edge, or zero-point energy leaks from them.",
            AccuracyWarning,
        )
    return float(error)


def _harmonic_errors(model: Model) -> tuple[float, float]:
    """Return how far <p²> and the lead currents stay from stationary values, without scattering."""
    harmonic, times = _hartree(model), settling_time(model) + _WATCHED
    system = AuxiliarySystem(harmonic, times[-1], FIT_ACCURACY)
    start = system.embedded(first_state(model))
    later = system.read(Propagation(system, FIT_ACCURACY).covariances(start, times))
    squares, currents = momentum_squares(later.rho), _lead_currents(harmonic, later)
    if {lead.temperature for lead in harmonic.reservoirs} == {model.temperature}:
        exact = momentum_squares(equilibrium_state(harmonic, model.temperature))
    else:
        steady = steady_parts(harmonic, 1e-3)
        # The leads do not say how full an undamped mode is.
        exact = squares.mean(axis=0) if steady.undamped.size else momentum_squares(steady.rho)
    return largest(squares - exact), largest(np.ptp(currents, axis=0)) / 2


def _lead_currents(model: Model, trajectory: Trajectory) -> Array:
    return np.asarray(
        lead_flows(model, np.zeros(len(trajectory.force)), trajectory.force, trajectory.force_rate)[
            1
        ]
    )

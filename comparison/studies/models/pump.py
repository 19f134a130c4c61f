"""A drive that pumps heat."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from comparison.methods.transient import solve
from junction.chains import spring_chain
from junction.numerics.arrays import Array
from junction.protocols import Drive, Sine
from junction.runtime import checks
from junction.runtime.progress import track


@dataclass(frozen=True, eq=False)
class PumpStudy:
    """Half the difference of the two lead currents: the flow from left to right.

    ``flows`` has it for each phase at ``times``, and ``mean_flows`` over the last period.
    """

    phases: Array
    times: Array
    flows: Array
    mean_flows: Array


def pump_study(
    phases: ArrayLike = (-np.pi / 2, np.pi / 2),
    amplitude: float = 0.3,
    frequency: float = 0.7,
    periods: int = 10,
    temperature: float = 1.0,
    **chain: Any,
) -> PumpStudy:
    """Modulate the end sites of a chain between equally warm leads, the right one out of phase.

    Parameters
    ----------
    phases
        By which the right site lags or leads, in radians.
    amplitude
        Of the modulation of the force constants.
    frequency
        Of the modulation.
    periods
        For how many periods it is followed.
    temperature
        Of both leads.
    **chain
        Further arguments of ``spring_chain``.
    """
    junction = spring_chain(t_left=temperature, t_right=temperature, **chain)
    left, right = (amplitude * np.diag(row) for row in np.eye(junction.size)[[0, -1]])
    samples, shifts = 48, checks.array("phases", phases).ravel()
    times = np.arange(samples * periods + 1) * 2 * np.pi / frequency / samples
    flows = []
    for phase in track(shifts, "phases"):
        drive = Drive((left, Sine(frequency)), (right, Sine(frequency, phase)))
        result = solve(junction.replace(drive=drive), times, tol=1e-5)
        flows.append((result.lead_current(0) - result.lead_current(1)) / 2)
    return PumpStudy(shifts, times, np.array(flows), np.mean(np.array(flows)[:, -samples:], axis=1))

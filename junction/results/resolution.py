"""Says when an observable is below what its run resolves; ``tol`` refers to all of ρ."""

from junction.errors import AccuracyWarning, warn
from junction.numerics.arrays import Array, largest
from junction.response.continuum import landauer_currents
from junction.states.trajectory import last_quarter
from junction.system import Junction

ERRORS = ("flow_error", "energy_error", "momentum_error")
_MARGIN = 10.0


def is_unresolved(values: Array, times: Array, error: float) -> bool:
    """Whether ``values``, time first, stay near their error late in the run. Zeros are exact."""
    return 0 < largest(values[last_quarter(times)]) < _MARGIN * error


def flows_are_faint(junction: Junction, error: float) -> bool:
    """Whether the error matters beside the heat flow that the temperatures drive.

    If it does not, a current near zero has not arrived yet, or vanishes by symmetry.
    """
    model = junction.model
    temperatures = [lead.temperature for lead in model.reservoirs]
    if min(temperatures) == max(temperatures):
        return False
    return (
        model.imprecise_leads
        or model.large
        or any(lead.spectrum.obstacle for lead in model.reservoirs)
        or 0 < largest(landauer_currents(model, 1e-2)) * junction.scale.power < 1e3 * error
    )


def warn_unresolved(quantity: str, error: float, unit: str, method: str) -> None:
    warn(
        f"{quantity} is below what this run resolves: at its late times {method!r} has an error of "
        f"about {error:.1e} ({unit}) in it. Lower tol, or ask steady_state for the limit. "
        "For a harmonic junction, that and 'multipole' keep their digits at any temperature.",
        AccuracyWarning,
    )

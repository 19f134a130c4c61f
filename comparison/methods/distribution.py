"""The distribution of a lead's heat, from its characteristic function."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.fluctuations.counting import Counting
from comparison.methods.statistics import heat_cumulants, prepared, refined
from junction import upward
from junction.errors import InputError, warn_if_missed
from junction.numerics.arrays import Array, largest
from junction.runtime import checks
from junction.runtime.display import Summary, Tabulated
from junction.system import Junction


@dataclass(frozen=True, eq=False, repr=False)
class HeatDistribution(Tabulated):
    """What ``heat_distribution`` returns: a sharp peak at Q = 0, and a density beside it.

    Attributes
    ----------
    heat
        Evenly spaced values of Q, in eV in physical units.
    density
        The probability for each unit of heat, blurred by a Gaussian. It leaves out the peak.
    zero_probability
        That of exchanging no quantum at all. With the integral of the density it sums to 1.
    resolution
        The standard deviation of that Gaussian, whose square adds to the density's variance.
    time
        That of the second measurement.
    unit
        That of the heat.
    error_estimate
        Relative to the largest density.
    """

    heat: Array
    density: Array
    zero_probability: float
    resolution: float
    time: float
    unit: str
    error_estimate: float

    def columns(self) -> dict[str, Any]:
        """Return the heat and the density."""
        return {"heat": self.heat, "density": self.density}

    def summary(self) -> Summary:
        return Summary(
            [
                f"Heat at t = {self.time:g}, from {self.heat[0]:.3g} to {self.heat[-1]:.3g} "
                f"({self.unit}), with a resolution of {self.resolution:.3g}",
                f"Probability of exactly 0: {self.zero_probability:.4g}",
                f"Error estimate: {self.error_estimate:.1e}",
            ]
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the density, and return the figure, or the axes if they are given.

        Parameters
        ----------
        ax
            Matplotlib axes. By default a new figure is made.
        """
        return upward.call("HeatDistribution.plot", self, ax)


def heat_distribution(
    junction: Junction,
    time: float | str,
    lead: int | str = 0,
    tol: float = 1e-4,
    *,
    resolution: float | str | None = None,
) -> HeatDistribution:
    """Return the distribution of the heat that has left a lead up to a time.

    Parameters
    ----------
    junction, lead
        As in ``heat_cumulants``.
    time
        In fs in physical units.
    tol
        The error of the density, relative to its largest value.
    resolution
        The width by which the density is blurred. By default it is a twentieth of its own.
    """
    junction, lead, tol = prepared(junction, lead, tol)
    scale = junction.scale
    moment = checks.positive("time", junction.quantity("time", time, "time"))
    cumulants = heat_cumulants(junction, [moment], lead, 4, 1e-2)[0] / scale.energy ** np.arange(
        1, 5
    )
    if not cumulants[1] > 0:
        raise InputError(f"Lead {lead} has exchanged no heat by the time {moment:g}.")
    quantum = math.sqrt(abs(cumulants[3] / cumulants[1]))  # the size of one exchange
    width = max(math.sqrt(cumulants[1]), quantum / 2)
    blur = width / 20
    if resolution is not None:
        blur = checks.positive("resolution", junction.quantity("resolution", resolution, "energy"))
        blur /= scale.energy
    digits, end = 2 - math.log(tol), np.array([moment / scale.time])
    reach = math.sqrt(2 * digits) / blur
    half = abs(cumulants[0]) + math.sqrt(2 * digits) * (width + blur) + digits * quantum / 2
    for _ in range(3):
        angles = np.arange(0, reach, np.pi / half)

        def probabilities(counting: Counting, angles: Array = angles, half: float = half) -> Array:
            peak = counting.silence()
            smooth = counting.characteristic_function(1j * angles) - peak
            smooth *= np.exp(-((angles * blur) ** 2) / 2)
            return np.append(
                np.fft.fftshift(np.fft.hfft(smooth, 2 * angles.size)) / (2 * half), peak
            )

        found, error = refined(
            junction, lead, end, tol, probabilities,
            lambda own: np.append(np.full(own.size - 1, largest(own[:-1])), 1.0),
            3 * angles.size, reach,
        )  # fmt: skip
        wrapped = largest(found[[0, -2]]) / largest(found[:-1])
        if wrapped <= tol / 3:
            break
        half *= 2
    warn_if_missed("The distribution", error + wrapped, tol)
    heat = np.pi / angles[1] * np.linspace(-1, 1, found.size)[:-1]
    return HeatDistribution(
        heat * scale.energy, found[:-1] / scale.energy, float(found[-1]), blur * scale.energy,
        moment, scale.label("energy"), error + wrapped,
    )  # fmt: skip

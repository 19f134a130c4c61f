"""What a solver returns, in the dimensionless units of the model."""

from dataclasses import dataclass, field

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array, largest, spread_indices


@dataclass(frozen=True)
class Trajectory:
    """ρ and the correlations of the leads' forces with the center, at each time.

    The force of the leads on the center is F = V g f, with one f for each channel.
    """

    rho: Array
    """Complex, shape (times, 2N, 2N)."""
    force: Array
    """Re<f φ>, shape (times, channels, 2N)."""
    force_rate: Array | None
    """Re<(df/dt) φ>, from the methods with exact leads."""
    error: float = 0.0
    details: dict[str, float | str] = field(default_factory=dict)
    """How the solver got there: its step, its number of exponentials."""

    def distance(self, other: "Trajectory") -> float:
        """Return the largest difference to another solution, relative to the largest of ρ."""
        gaps = [largest(self.rho - other.rho), largest(self.force - other.force)]
        if self.force_rate is not None and other.force_rate is not None:
            gaps.append(largest(self.force_rate - other.force_rate) / 2)
        distance = float(np.max(gaps)) / largest(self.rho)
        return distance if np.isfinite(distance) else np.inf

    def select(self, which: Array) -> "Trajectory":
        """Return the trajectory at some of its times."""
        rate = None if self.force_rate is None else self.force_rate[which]
        return Trajectory(self.rho[which], self.force[which], rate, self.error, self.details)


def lead_flows(
    model: Model, times: Array, force: Array, force_rate: Array | None
) -> tuple[Array, Array | None, Array]:
    """Return <p·F> and ½(<p·F> − <u·dF/dt>) for each lead, and −½<u_j F_j> for each site."""
    size = model.size
    contacts = model.switches(times)[:, :, None] * model.contacts.T
    starts = [channels.start for channels in model.channels]

    def by_lead(correlation: Array) -> Array:
        return np.add.reduceat((contacts * correlation).sum(axis=2), starts, axis=1)

    power = by_lead(force[..., size:])
    current = None if force_rate is None else (power - by_lead(force_rate[..., :size])) / 2
    return power, current, -(contacts * force[..., :size]).sum(axis=1) / 2


def tested_times(count: int, most: int) -> Array:
    """Return which of ``count`` times an error check looks at: spread evenly, and early."""
    early = np.geomspace(1, count, most // 2).astype(int) - 1
    return np.union1d(spread_indices(count, most), early)

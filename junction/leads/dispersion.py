"""The branches of a periodic lead."""

from functools import cached_property

import numpy as np
import scipy

from junction.leads.surface import Lattice
from junction.numerics.arrays import Array, adjoint, batches, largest

_PHASES = np.linspace(0, np.pi, 129)


def signed_root(squares: Array) -> Array:
    """Return ω from ω², with an imaginary frequency shown as negative."""
    roots: Array = np.sign(squares) * np.sqrt(np.abs(squares))
    return roots


class Dispersion:
    """ω²(q) of mass-weighted blocks, where q is the phase from one cell to the next.

    ``squares`` and ``lattice`` also serve the blocks of several leads, along a first axis.
    """

    def __init__(self, onsite: Array, hopping: Array) -> None:
        self.onsite, self.hopping = onsite, hopping

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(self.onsite, self.hopping)

    def side_of(self, other: "Dispersion", tolerance: float) -> int | None:
        """Return 0 if the other is the same row of cells, 1 if it runs the other way, else None."""
        allowed = tolerance * largest(self.onsite)
        if other.onsite.shape != self.onsite.shape or largest(other.onsite - self.onsite) > allowed:
            return None
        hoppings = (self.hopping, adjoint(self.hopping))
        return next(
            (side for side in (0, 1) if largest(other.hopping - hoppings[side]) <= allowed), None
        )

    def squares(self, phases: Array) -> Array:
        """Return ω² in rising order, shape ([leads,] phases, cell size)."""
        onsite, hopping = self.onsite[..., None, :, :], self.hopping[..., None, :, :]
        values = np.empty((*onsite.shape[:-3], phases.size, onsite.shape[-1]))
        for part in batches(phases.size, onsite.size):
            ahead = np.exp(1j * phases[part])[:, None, None] * hopping
            values[..., part, :] = np.linalg.eigvalsh(onsite + ahead + adjoint(ahead))
        return values

    @cached_property
    def sampled(self) -> Array:
        return self.squares(_PHASES)

    @cached_property
    def highest(self) -> float:
        """The largest ω²."""
        return float(self._turning_points(-1).max())

    @cached_property
    def edges(self) -> Array:
        """``band_edges`` of real blocks, whose branches are even in q."""
        return band_edges(np.vstack([self.sampled, self.sampled[-2:0:-1]]))

    @cached_property
    def lowest(self) -> float:
        """The smallest ω². A bending branch under compression dips just beside q = 0."""
        near_centre = self.squares(np.geomspace(1e-3, 2 * _PHASES[1], 24))[:, 0]
        return float(min(self._turning_points(0).min(), near_centre.min()))

    @cached_property
    def turning_points(self) -> list[Array]:
        """For each branch, ω² at both ends of the zone and at every extremum between."""
        return [self._turning_points(branch) for branch in range(len(self.onsite))]

    def _turning_points(self, branch: int) -> Array:
        curve = self.sampled[:, branch]
        extremes = [curve[0], curve[-1]]
        slopes = np.diff(curve)
        bends = np.abs(np.diff(slopes)) > 1e-12 * largest(self.sampled)
        for before in np.flatnonzero((slopes[:-1] * slopes[1:] <= 0) & bends):
            sign = np.sign(slopes[before + 1] - slopes[before])
            best = scipy.optimize.minimize_scalar(
                lambda phase, s=sign: s * self.squares(np.array([phase]))[0, branch],
                bounds=(_PHASES[before], _PHASES[before + 2]),
                method="bounded",
                options={"xatol": 1e-9},
            )
            extremes.append(sign * best.fun)
        return np.array(extremes)


def band_edges(squares: Array) -> Array:
    """Return about where branches turn, from ω² on even phases round the zone, (phases, branches).

    A maximum and a minimum that meet are two branches crossing, which is no edge.
    """
    ring = np.concatenate([squares[-1:], squares, squares[:1]])
    before, after = ring[:-2], ring[2:]
    bend = before + after - 2 * squares
    peak, dip = (squares > before) & (squares >= after), (squares < before) & (squares <= after)
    close = np.diff(squares, axis=1) < 0.7 * np.abs(bend[:, 1:] - bend[:, :-1])
    crossing = peak[:, :-1] & dip[:, 1:] & close
    turning = (peak | dip) & (bend != 0)  # rounding makes peaks of a flat branch
    turning[:, :-1] &= ~crossing
    turning[:, 1:] &= ~crossing
    tops = squares[turning] - (after - before)[turning] ** 2 / (8 * bend[turning])
    return np.asarray(np.append(tops, [squares.min(), squares.max()]).clip(0) ** 0.5)

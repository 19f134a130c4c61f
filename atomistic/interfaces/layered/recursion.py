"""One transverse wave in a thick stack, by recursion over its slices."""

from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from atomistic.interfaces.scattering import Wave, resolvent
from junction.numerics.arrays import Array, adjoint


class Piece(NamedTuple):
    """Some slices by themselves, for many frequencies, with the hopping B from their last one.

    These are g on the first slice, g B from the first to the last, and B† g B on the last.
    """

    first: Array
    across: Array
    last: Array


def joined(left: Piece, right: Piece) -> Piece:
    """Dyson's equation for the hopping between two pieces. Frequencies are real, so g = g†."""
    size = left.first.shape[-1]
    sources = np.concatenate([right.first @ adjoint(left.across), right.across], axis=2)
    inner = np.linalg.solve(np.eye(left.last.shape[-1]) - right.first @ left.last, sources)
    returned = left.across @ inner
    return Piece(
        left.first + returned[..., :size],
        returned[..., size:],
        right.last + adjoint(right.across) @ (left.last @ inner[..., size:]),
    )


class _Modes:
    """A block in its eigenbasis, as the columns on its two sides see it."""

    def __init__(self, onsite: Array, before: Array, after: Array) -> None:
        self.squares, modes = np.linalg.eigh(onsite)
        self._rows, self._edge = adjoint(np.hstack([before, after])) @ modes, before.shape[1]

    def at(self, squares: Array) -> Piece:
        green, n = resolvent(self._rows, squares, self.squares), self._edge
        blocks = green[:, :n, :n], green[:, :n, n:], green[:, n:, n:]
        return Piece(*map(np.ascontiguousarray, blocks))


@dataclass(frozen=True, eq=False)
class LayeredWave(Wave):
    """``center`` holds the first and the last slice, which touch the leads.

    ``slices`` has the distinct ones before the last, each with its hopping to the next. ``pairs``
    names runs of them, and ``order`` has the stack in those names.
    """

    slices: list[tuple[Array, Array]] = field(default_factory=list)
    pairs: list[tuple[int, int]] = field(default_factory=list)
    order: list[int] = field(default_factory=list)

    @property
    def signature(self) -> Array:
        hoppings = [np.linalg.svd(hopping, compute_uv=False) for _, hopping in self.slices]
        return np.concatenate([super().signature, *(one.squares for one in self._modes), *hoppings])

    def condensed(self, omega: float) -> Wave:
        squares, edge = np.array([omega**2]), len(self.slices[0][0])
        last = self.center[edge:, edge:]
        ends = joined(self._stack(squares), _Modes(last, *[np.eye(len(last))] * 2).at(squares))
        first, across, final = (block[0] for block in ends)
        green = np.block([[first, across], [adjoint(across), final]])
        center = omega**2 * np.eye(len(green)) - np.linalg.inv(green)
        return Wave((center + adjoint(center)) / 2, self.leads, self.distance, self.bases)

    def between_links(self, omega: Array) -> Array:
        squares = omega**2
        before, after = (end.at(squares) for end in self._ends_of_stack)
        first, across, last = joined(joined(before, self._stack(squares)), after)
        return np.block([[first, across], [adjoint(across), last]])

    def _stack(self, squares: Array) -> Piece:
        pieces = [modes.at(squares) for modes in self._modes]
        for left, right in self.pairs:
            pieces.append(joined(pieces[left], pieces[right]))
        return reduce(joined, (pieces[name] for name in self.order))

    @cached_property
    def _modes(self) -> list[_Modes]:
        return [_Modes(onsite, np.eye(len(onsite)), hopping) for onsite, hopping in self.slices]

    @cached_property
    def _ends_of_stack(self) -> tuple[_Modes, _Modes]:
        """The left lead's first layer; and the last slice together with the right one's."""
        (one, _, left), (other, _, right) = self.leads
        edge = len(self.slices[0][0])
        matrix, size = block_diag(self.center[edge:, edge:], other), len(self.center) - edge
        matrix[size:, :size] = adjoint(right[edge:])  # eigh reads the lower triangle
        return (
            _Modes(one, self.links[0], adjoint(left[:edge])),
            _Modes(matrix, np.eye(len(matrix), size), np.pad(self.links[1], [(size, 0), (0, 0)])),
        )

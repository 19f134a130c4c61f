"""The linear operators of one panel, which join the free motion to the kernels."""

from typing import NamedTuple

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.numerics.exponentials import ExponentialSum
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.free_motion import FreeMotion
from kb_solver.two_time.history import ColumnStep
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.weights import KernelWeights, real_parts


class TriangleStep(NamedTuple):
    """The matrices of one sweep over the triangle. W is r·nodes, and q is 2N + W."""

    past: Array
    """``KernelWeights.past``, transposed, for the channels that have a kernel; (2, nodes, W, ·)."""
    convolved: float
    """1 if the memory term is a convolution, and 0 if it is local."""
    pushes: Array
    """G at the nodes, shape (nodes·2N, W)."""
    contacts: Array
    """φ̃ → the contact displacements at each node, shape (nodes, r, 2N)."""
    launch: Array
    """For a column that begins at node j: its first value and its collision term from earlier
    times → its inputs; shape (nodes, q, q), acting on row vectors."""


class PanelOperators:
    """Everything about a panel that does not depend on the state.

    Attributes
    ----------
    memory : (r, r, 2·terms)
        The residues of the memory kernel; zero where the memory term is local.
    source : (2, r, r, 2·terms)
        The residues of the source kernel of F (Re C) and of S (−2 Im C).
    probe : (W, 2N)
        φ̃ → the contact displacements at the nodes.
    readers : (nodes, 2N, q)
        A column's inputs → its φ̃ at the nodes.
    to_the_end : (q, 2N)
        The same → its φ at the end of the panel, acting on row vectors.
    displacements : (nodes, q, W)
        What ``launch`` takes → the column's contact displacements at the nodes.
    """

    def __init__(
        self,
        model: Model,
        collision_terms: CollisionTerms,
        kernels: ExponentialSum,
        weights: KernelWeights,
        motion: FreeMotion,
    ) -> None:
        self.weights, self.motion = weights, motion
        self._convolved = collision_terms.memory.convolved
        self._residues = self._convolved(kernels.residues[:, 0])
        self.memory = real_parts(self._residues.transpose(1, 2, 0))
        self.source = real_parts(np.moveaxis(kernels.residues[:, ::-1], 0, 3))

        response = motion.response[:NODES]
        _, size, width = response.shape
        self.probe: Array = motion.contacts.transpose(2, 0, 1).reshape(width, -1)
        self.noise_size = largest(kernels.residues[:, 1].sum(axis=0)) * largest(self.probe)
        identity = np.broadcast_to(np.eye(size), (NODES + 1, size, size))
        readers = np.concatenate([identity, -motion.response], axis=2)
        self.readers, self.to_the_end = readers[:NODES], (motion.propagator[-1] @ readers[-1]).T
        # The collision term → the contact displacements that it takes away, shape (W, W).
        feedback = (motion.contacts.mT @ response).swapaxes(0, 1).reshape(width, width)
        with_kernel = np.flatnonzero(kernels.residues.any(axis=(0, 1, 2)))
        self.triangle_step = self._triangle_step(feedback, NODES * (1 + with_kernel.max(initial=0)))
        self.displacements = self.triangle_step.launch @ np.hstack([self.probe, -feedback]).T
        self.column_step = self._column_step(model, feedback)

    def _triangle_step(self, feedback: Array, lasting: int) -> TriangleStep:
        """Only the first ``lasting`` of the W have a kernel; anharmonic terms come after them."""
        weights, response = self.weights, self.motion.response[:NODES]
        _, size, width = response.shape
        # After its own t_j, a column feels its displacements, which its collision term changes.
        future = self._convolved(weights.causal[:lasting] - weights.past[0, :, :lasting])
        looped = future @ (self.probe @ response - feedback)
        inverse = np.linalg.inv(np.eye(lasting) - looped[..., :lasting])
        launch = np.tile(np.eye(size + width), (NODES, 1, 1))
        launch[:, size : size + lasting] = np.concatenate(
            [inverse @ (future @ self.probe), inverse, inverse @ looped[..., lasting:]], axis=2
        )
        launch[:, :size] += response @ launch[:, size:]
        return TriangleStep(
            np.ascontiguousarray(weights.past[:, :, :lasting].mT),
            float(self._convolved(np.ones(()))),
            np.ascontiguousarray(response.reshape(-1, width)),
            np.ascontiguousarray(self.motion.contacts.mT),
            np.ascontiguousarray(launch.mT),
        )

    def _column_step(self, model: Model, feedback: Array) -> ColumnStep:
        weights, motion = self.weights, self.motion
        width, size = self.probe.shape
        causal = self._convolved(weights.causal)
        value = np.eye(size, width + size, width)
        collision = np.linalg.solve(
            np.eye(width) + causal @ feedback, np.hstack([np.eye(width), causal @ self.probe])
        )
        displacement = self.probe @ value - feedback @ collision
        final = motion.propagator[-1] @ (value - motion.response[-1] @ collision)

        # A channel is fed by its own lead alone: keep a window as wide as the widest lead.
        channels = width // NODES
        window = max(lead.stop - lead.start for lead in model.channels)
        first = np.concatenate(
            [
                [min(lead.start, channels - window)] * (lead.stop - lead.start)
                for lead in model.channels
            ]
        )
        residues = np.array([self._residues[:, a, b : b + window] for a, b in enumerate(first)])
        feed = residues[..., None] * weights.moments[-1][:, None, :]
        feed = feed.reshape(channels, weights.rates.size, -1)
        return ColumnStep(
            np.hstack([weights.readout.real, -weights.readout.imag]),
            np.vstack([collision, displacement, final]),
            np.concatenate([feed.real, feed.imag], axis=1),
            first * NODES,
            np.array([weights.decay.real, weights.decay.imag]),
        )

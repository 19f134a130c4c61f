"""The linear operators of one panel, which join the free motion to the kernels.

Of the W = channels·nodes values of a collision term, the first L belong to the leads. The others
are J, which a self-energy gives. A column's q = 2N + W *inputs* are its φ at T and those values.
"""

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
    """The matrices of one sweep over the triangle."""

    past: Array
    """``KernelWeights.past``, transposed; (2, nodes, L, L)."""
    convolved: float
    """1 if the memory term is a convolution, and 0 if it is local."""
    pushes: Array
    """G at the nodes, shape (nodes·2N, W)."""
    contacts: Array
    """φ̃ → the contact displacements at each node, shape (nodes, channels, 2N)."""
    launch: Array
    """For a column that begins at node j: its first value and its collision term from earlier
    times → its inputs, without J, which stays; shape (nodes, q, 2N + L), acting on row vectors."""


class ColumnStart(NamedTuple):
    """What takes a column that begins at node j to the end of the panel."""

    launch: Array
    """As in ``TriangleStep``."""
    displacements: Array
    """What ``launch`` takes → the leads' contact displacements at the nodes; (nodes, q, L)."""
    to_the_end: Array
    """Inputs → φ at the end of the panel, shape (q, 2N)."""
    split_moments: Array
    """As in ``KernelWeights``."""
    memory: Array
    """The residues of the memory kernel, zero where that term is local; (r, r, 2·terms)."""
    source: Array
    """Those of the source kernel of F (Re C) and of S (−2 Im C); (2, r, r, 2·terms)."""
    decay: Array
    """e^{zH}, shape (1, 1, 2·terms)."""


class PanelOperators:
    """Everything about a panel that does not depend on the state.

    Attributes
    ----------
    probe : (W, 2N)
        φ̃ → the contact displacements at the nodes.
    feedback : (W, W)
        The collision term → the contact displacements that it takes away.
    readers : (nodes, 2N, q)
        A column's inputs → its φ̃ at the nodes.
    readout : (2·terms, nodes)
        That of ``ColumnStep``, for row vectors.
    transfer : (2W + 2N, q)
        (the leads' history, φ, J) → (collision term, contact displacements, next φ).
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
        response, lasting = motion.response[:NODES], len(weights.causal)
        _, size, width = response.shape
        self.probe: Array = motion.contacts.transpose(2, 0, 1).reshape(width, size)
        self.feedback: Array = (motion.contacts.mT @ response).swapaxes(0, 1).reshape(width, width)
        self.noise_size = largest(kernels.residues[:, 1].sum(axis=0)) * largest(self.probe)
        identity = np.broadcast_to(np.eye(size), (NODES + 1, size, size))
        readers = np.concatenate([identity, -motion.response], axis=2)
        self.readers = readers[:NODES]
        self.transfer = self._transfer()
        self.column_step = self._column_step(model)
        self.readout = self.column_step.readout.T.copy()
        self.triangle_step = self._triangle_step()

        launch, seen = self.triangle_step.launch, np.hstack([self.probe, -self.feedback])[:lasting]
        displacements = launch @ seen.T[: size + lasting]
        displacements[:, size + lasting :] += seen.T[size + lasting :]
        self.column_start = ColumnStart(
            launch,
            displacements,
            np.ascontiguousarray((motion.propagator[-1] @ readers[-1]).T),
            weights.split_moments,
            real_parts(self._residues.transpose(1, 2, 0)),
            real_parts(np.moveaxis(kernels.residues[:, ::-1], 0, 3)),
            real_parts(weights.decay)[None, None],
        )

    def _transfer(self) -> Array:
        motion, causal = self.motion, self._convolved(self.weights.causal)
        lasting, (width, size) = len(causal), self.probe.shape
        looped = causal @ self.feedback[:lasting]  # (L, W)
        of_leads = np.linalg.solve(
            np.eye(lasting) + looped[:, :lasting],
            np.hstack([np.eye(lasting), causal @ self.probe[:lasting], -looped[:, lasting:]]),
        )
        collision = np.vstack([of_leads, np.eye(width - lasting, size + width, size + lasting)])
        value = np.eye(size, size + width, lasting)
        displacement = self.probe @ value - self.feedback @ collision
        final = motion.propagator[-1] @ (value - motion.response[-1] @ collision)
        return np.vstack([collision, displacement, final])

    def _column_step(self, model: Model) -> ColumnStep:
        """Return the step of a column whose J is zero."""
        weights, channels = self.weights, self._residues.shape[-1]
        lasting, (width, size) = channels * NODES, self.probe.shape
        # A channel is fed by its own lead alone: keep a window as wide as the widest lead.
        leads = [lead for lead in model.channels if lead.stop <= channels]
        window = max(lead.stop - lead.start for lead in leads)
        first = np.concatenate(
            [[min(lead.start, channels - window)] * (lead.stop - lead.start) for lead in leads]
        )
        residues = np.array([self._residues[:, a, b : b + window] for a, b in enumerate(first)])
        feed = residues[..., None] * weights.moments[-1][:, None, :]
        feed = feed.reshape(channels, weights.rates.size, -1)
        rows = np.r_[:lasting, width : width + lasting, 2 * width : 2 * width + size]
        return ColumnStep(
            real_parts(weights.readout.conj()),
            np.ascontiguousarray(self.transfer[rows, : lasting + size]),
            np.concatenate([feed.real, feed.imag], axis=1),
            first * NODES,
            np.array([weights.decay.real, weights.decay.imag]),
        )

    def _triangle_step(self) -> TriangleStep:
        weights, response = self.weights, self.motion.response[:NODES]
        lasting, (_, size, width) = len(weights.causal), response.shape
        probe, feedback = self.probe[:lasting], self.feedback[:lasting]
        # After its own t_j, a column feels its displacements, which its collision term changes.
        future = self._convolved(weights.causal - weights.past[0])  # (nodes, L, L)
        looped = future @ (probe @ response - feedback)  # (nodes, L, W)
        inverse = np.linalg.inv(np.eye(lasting) - looped[..., :lasting])
        launch = np.tile(np.eye(size + width), (NODES, 1, 1))
        launch[:, size : size + lasting] = np.concatenate(
            [inverse @ (future @ probe), inverse, inverse @ looped[..., lasting:]], axis=2
        )
        launch[:, :size] += response @ launch[:, size:]
        return TriangleStep(
            np.ascontiguousarray(weights.past.mT),
            float(self._convolved(np.ones(()))),
            np.ascontiguousarray(response.reshape(-1, width)),
            np.ascontiguousarray(self.motion.contacts.mT),
            np.ascontiguousarray(launch[:, : size + lasting].mT),
        )

"""The linear operators of one panel, which join the free motion to the kernels."""

import numpy as np

from junction.model import Model
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.free_motion import FreeMotion
from kb_solver.two_time.history import ColumnStep
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.weights import KernelWeights


class PanelOperators:
    """Everything about a panel that does not depend on the state.

    Attributes
    ----------
    memory : (terms, r, r)
        The residues of the memory kernel; zero where the memory term is local.
    source : (2, terms, r, r)
        The residues of the source kernel of F (Re C) and of S (−2 Im C).
    probe : (r·nodes, 2N)
        φ̃ → the contact displacements at the nodes.
    echo : (nodes, r·nodes, r·nodes)
        For a column that starts at node j: its collision term → its contact displacements.
    lasting
        How many of the r·nodes come before the channels that have no kernel.
    closure, closed_start : (nodes, lasting, ...)
        For the same column: its collision term from times before t', and its first value → its
        whole collision term.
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
        self.convolved = collision_terms.memory.convolved
        self.memory: Array = np.ascontiguousarray(self.convolved(kernels.residues[:, 0]))
        self.source: Array = np.ascontiguousarray(kernels.residues[:, ::-1].swapaxes(0, 1))

        response = motion.response[:NODES]
        width = response.shape[-1]
        self.probe: Array = motion.contacts.transpose(2, 0, 1).reshape(width, -1)
        feedback = (motion.contacts.mT @ response).swapaxes(0, 1).reshape(width, width)
        self.echo: Array = self.probe @ response - feedback
        self.lasting = width_lasting = NODES * (
            1 + int(np.flatnonzero(kernels.residues.any(axis=(0, 1, 2))).max(initial=0))
        )
        future = self.convolved(weights.causal[:width_lasting] - weights.past[0, :, :width_lasting])
        looped = future @ self.echo
        inverse = np.linalg.inv(np.eye(width_lasting) - looped[..., :width_lasting])
        self.closure: Array = np.concatenate(
            [inverse, inverse @ looped[..., width_lasting:]], axis=2
        )
        self.closed_start: Array = inverse @ (future @ self.probe)
        self.column_step = self._column_step(model, feedback)

    def _column_step(self, model: Model, feedback: Array) -> ColumnStep:
        weights, motion = self.weights, self.motion
        width, size = self.probe.shape
        causal = self.convolved(weights.causal)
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
        residues = np.array([self.memory[:, a, b : b + window] for a, b in enumerate(first)])
        feed = residues[..., None] * weights.moments[-1][:, None, :]
        feed = feed.reshape(channels, weights.rates.size, -1)
        return ColumnStep(
            np.hstack([weights.readout.real, -weights.readout.imag]),
            np.vstack([collision, displacement, final]),
            np.concatenate([feed.real, feed.imag], axis=1),
            first * NODES,
            np.array([weights.decay.real, weights.decay.imag]),
        )

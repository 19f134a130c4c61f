"""The motion of the center across one panel, apart from the collision integrals.

With φ(τ) = U(τ) φ̃(τ), a collision term I that is a polynomial on the panel gives exactly
φ̃(τ) = φ(0) − G(τ) I, where G(τ) = ∫₀^τ U⁻¹(s) B g(s) ℓ_k(s) ds.
"""

import numpy as np
from scipy.linalg import expm

from junction.model import Model, generator
from junction.numerics.arrays import EPSILON, Array, largest
from junction.numerics.quadrature.gauss import apply
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.panel import COARSE, FINE, NODES, STOPS

_RUNNING_INTEGRAL = FINE.integration(FINE.nodes)
_INTEGRAL_TO_STOPS = FINE.integration(STOPS)
_BASIS = COARSE.interpolation(FINE.nodes)


class FreeMotion:
    """U and G of one panel, at its nodes and end and at any other point.

    Attributes
    ----------
    propagator : (nodes + 1, 2N, 2N)
        U at the nodes and at the end.
    response : (nodes + 1, 2N, r·nodes)
        G at the same points.
    contacts : (nodes, 2N, r)
        Uᵀ [V g; 0], which reads the contact displacements off φ̃.
    """

    def __init__(
        self, model: Model, collision_terms: CollisionTerms, start: float, length: float
    ) -> None:
        times = start + length * FINE.nodes
        vectors = model.contacts * model.switches(times)[:, None, :]
        static, friction = collision_terms.instantaneous(model)
        damping = model.contacts @ friction @ model.contacts.T
        if model.time_dependent:
            stiffness = model.stiffness + vectors @ static @ vectors.mT
            if model.drive is not None:
                stiffness += model.drive(times)
            rates = length * generator(stiffness, damping)
            self._fine, self.propagator = _time_ordered(rates)
        else:
            stiffness = model.stiffness + model.contacts @ static @ model.contacts.T
            rate = length * generator(stiffness, damping)
            self._fine = expm(FINE.nodes[:, None, None] * rate)
            self.propagator = expm(STOPS[:, None, None] * rate)

        kicks = np.linalg.solve(self._fine, np.concatenate([0 * vectors, vectors], axis=1))
        integrand = length * (kicks[..., None] * _BASIS[:, None, None, :])
        integrand = integrand.reshape(FINE.nodes.size, 2 * model.size, -1)
        self._fine_response = apply(_RUNNING_INTEGRAL, integrand)
        self.response = apply(_INTEGRAL_TO_STOPS, integrand)
        vectors = model.contacts * model.switches(start + length * COARSE.nodes)[:, None, :]
        self.contacts: Array = self.propagator[:NODES, : model.size].mT @ vectors

    def at(self, fractions: Array) -> tuple[Array, Array]:
        """Return U and G at fractions of the panel."""
        weights = FINE.interpolation(fractions)
        return apply(weights, self._fine), apply(weights, self._fine_response)


def _time_ordered(rates: Array) -> tuple[Array, Array]:
    """Sum the Dyson series of dU/dx = A(x) U, on the fine nodes and at the stops."""
    identity = np.eye(rates.shape[-1])
    term = apply(_RUNNING_INTEGRAL, rates)
    total = identity + term
    for _ in range(50):
        for _ in range(4):
            term = apply(_RUNNING_INTEGRAL, rates @ term)
            total += term
        if largest(term) < EPSILON:
            break
    return total, identity + apply(_INTEGRAL_TO_STOPS, rates @ total)

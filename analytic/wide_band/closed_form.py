"""The paper's formula in the eigenbasis of Ω_eff, with no frequency grid.

With M = X diag(λ) X⁻¹, e_n = e^{λ_n t} and W_nm = (X⁻¹B Γ₀' BᵀX⁻†)_nm / (λ_n + λ_m*),
each lead adds

    W_nm [(1 + e_n e_m*)(a_n + a_m*) − e_n (b_n + d_m) − e_m* (b_m + d_n)*]

to X⁻¹ρX⁻†. Here b_n(t) and d_n(t) are ∫ dω/2π ωf e^{iωt} over iω + λ_n and over its conjugate,
and a_n = b_n(0).
"""

from dataclasses import dataclass

import numpy as np

from analytic.wide_band.band_integrals import BoseBand, NoClosedFormError
from junction.model import Model
from junction.numerics.arrays import EPSILON, Array, adjoint, batches, largest
from junction.numerics.matrices.eigen import eigenbasis
from junction.response.markovian import damped_generator

_ZERO = 1e-13
_WORST_CONDITION = 1e6


@dataclass(frozen=True)
class _LeadTerms:
    band: BoseBand
    coupling: Array
    """X⁻¹B Γ₀', shape (2N, r)."""
    weights: Array
    """W."""
    diffusing: Array
    """The numerator of W between zero modes, where its denominator vanishes."""
    steady: Array
    """a."""


class ClosedForm:
    """ρ(t) = ``steady`` + ``transient(t)``. Raises ``NoClosedFormError`` if ill-conditioned."""

    def __init__(self, model: Model, initial: Array) -> None:
        self._model = model
        rates, vectors = eigenbasis(damped_generator(model))
        self._vectors = vectors
        self._condition = float(np.linalg.cond(vectors))
        if not self._condition < _WORST_CONDITION or rates.real.max() > _ZERO:
            raise NoClosedFormError
        zero = np.abs(rates) < _ZERO
        # An undamped mode is given the least damping that keeps its pole off the real axis.
        self._rates = np.where(zero, -1e-30, np.minimum(rates.real, -1e-16) + 1j * rates.imag)
        self._rate_error = EPSILON * self._condition * largest(rates) + largest(rates[zero])
        self._poles = np.concatenate([1j * self._rates, -1j * self._rates.conj()])
        both_zero = np.outer(zero, zero)
        sums = np.where(both_zero, np.inf, self._rates[:, None] + self._rates.conj())

        inverse = np.linalg.inv(vectors)
        self._leads = []
        steady, magnitude = np.zeros(sums.shape, complex), np.zeros(sums.shape)
        for lead, channels in zip(model.reservoirs, model.channels, strict=True):
            band = BoseBand(lead.temperature, lead.cutoff)
            kicks = inverse @ model.force_input[:, channels]
            coupling = kicks @ (2 * lead.spectrum.friction())
            strength = coupling @ adjoint(kicks)
            a = -1j * band.transform(1j * self._rates, np.zeros(1))[0]
            self._leads.append(_LeadTerms(band, coupling, strength / sums, strength * both_zero, a))
            steady += strength / sums * (a[:, None] + a.conj())
            magnitude += np.abs(strength / sums) * band.magnitude(1j * self._rates)
        self._decaying = inverse @ initial @ adjoint(inverse) + steady
        self.steady: Array = vectors @ steady @ adjoint(vectors)
        fed = np.vstack([-lead.steady * lead.coupling.T for lead in self._leads])
        self.steady_noise: Array = (fed @ vectors.T).real
        spread = np.abs(vectors)
        self._magnitude = largest(spread @ (magnitude + np.abs(self._decaying)) @ spread.T)

    def transient(self, times: Array) -> tuple[Array, Array]:
        """Return ρ − ``steady``, and Re<ξ φ> of the leads' noise, shape (times, channels, 2N)."""
        size = self._rates.size
        rho = np.empty((times.size, size, size), complex)
        noise = np.empty((times.size, self._model.shape[1], size))
        for part in batches(times.size, size**2 + 100):
            growth = np.exp(np.outer(times[part], self._rates))
            half = growth.conj()[:, None, :] * (self._decaying / 2)
            for lead, channels in zip(self._leads, self._model.channels, strict=True):
                integrals = lead.band.transform(self._poles, times[part])
                b, d = -1j * integrals[:, :size], 1j * integrals[:, size:]
                half -= lead.weights * (b[:, :, None] + d[:, None, :])
                if lead.diffusing.any():
                    half += lead.band.diffusion(times[part])[:, None, None] * (lead.diffusing / 2)
                driven = (growth * b - lead.steady)[:, None, :] * lead.coupling.T
                noise[part, channels] = (driven @ self._vectors.T).real
            half *= growth[:, :, None]
            half = self._vectors @ (half.reshape(-1, size) @ adjoint(self._vectors)).reshape(
                half.shape
            )
            rho[part] = half + adjoint(half)
        return rho, noise

    def rounding_error(self, end: float, scale: float) -> float:
        """Estimate the error up to the time ``end``, relative to a ρ of size ``scale``."""
        lifetime = min(end, -1 / self._rates.real.max())
        return 100 * EPSILON * self._magnitude / scale + 2 * self._rate_error * lifetime

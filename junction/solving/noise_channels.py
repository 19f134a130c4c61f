"""A changing temperature as further channels of its lead, for the methods that take switches.

The channel k has the lead's contacts, no memory, and the g_k of ``ChangingNoise`` as its switch.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from junction.leads import bose
from junction.leads.base import Spectrum
from junction.leads.noise.changing import FINEST, ChangingNoise
from junction.model import Model, Reservoir
from junction.numerics.arrays import Array
from junction.numerics.exponentials import ExponentialSum
from junction.solving.method import Request
from junction.states.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class _WithChannels(Spectrum):
    proven = True

    original: Spectrum
    noise: ChangingNoise

    bands = property(lambda self: self.original.bands)
    singular_frequencies = property(lambda self: self.original.singular_frequencies)
    fits_any_horizon = property(lambda self: self.original.fits_any_horizon)
    edge_count = property(lambda self: self.original.edge_count)
    static_error = property(lambda self: self.original.static_error)
    noise_frequency = property(lambda self: self.original.noise_frequency)
    resolution = property(lambda self: self.original.resolution)

    def _padded(self, values: Array) -> Array:
        added = (0, values.shape[-1] * (self.noise.count - 1))
        return np.pad(values, [*[(0, 0)] * (values.ndim - 2), added, added])

    def self_energy(self, frequencies: Array) -> Array:
        return self._padded(self.original.self_energy(frequencies))

    def static(self) -> Array:
        return self._padded(self.original.static())

    def friction(self) -> Array:
        return self._padded(self.original.friction())

    def instantaneous(self) -> Array | None:
        return None if (spring := self.original.instantaneous()) is None else self._padded(spring)

    def kernels(
        self, temperature: bose.NoiseTemperature, horizon: float, accuracy: float
    ) -> ExponentialSum:
        own = self.original.kernels(temperature, horizon, accuracy)
        residues, further = self._padded(own.residues), self.noise.kernels(horizon, accuracy)
        noise = further.residues.reshape(-1, *residues.shape[2:])
        return ExponentialSum(own.rates, residues).plus_noise(replace(further, residues=noise))


class NoiseChannels:
    """Its ``model`` has the further channels, and ``folded`` sums their forces again."""

    def __init__(self, model: Model, end: float, tol: float) -> None:
        self._plain, self._accuracy = model, max(tol / 4, FINEST)
        self._noises = model.changing_noises(end, self._accuracy)
        leads = [
            _widened(lead, self._noises[n]) if n in self._noises else replace(lead, heating=None)
            for n, lead in enumerate(model.reservoirs)
        ]
        self.model = replace(model, reservoirs=tuple(leads)) if model.heated else model

    def request(self, request: Request) -> Request:
        """Return the request with that model."""
        junction = request.junction.with_model(self.model)
        return replace(
            request, junction=junction, workload=replace(request.workload, model=self.model)
        )

    def folded(self, trajectory: Trajectory, times: Array) -> Trajectory:
        if not self._noises:
            return trajectory
        forces, rates = [], []
        for number, channels in enumerate(self.model.channels):
            force = trajectory.force[:, channels]
            rate = force if trajectory.force_rate is None else trajectory.force_rate[:, channels]
            if (noise := self._noises.get(number)) is not None:
                shape = times.size, noise.count, -1, force.shape[-1]
                factors, force, rate = (
                    noise.factors(times),
                    force.reshape(shape),
                    rate.reshape(shape),
                )
                slopes = noise.slopes(times, self.model.breakpoints)
                rate = _summed(factors, rate) + _summed(slopes, force)
                force = _summed(factors, force)
            forces.append(force)
            rates.append(rate)
        return replace(
            trajectory,
            force=np.hstack(forces),
            force_rate=None if trajectory.force_rate is None else np.hstack(rates),
            error=trajectory.error + self._accuracy,
            batches=tuple(self.folded(batch, times) for batch in trajectory.batches),
            start=trajectory.start and self.folded(trajectory.start, -np.ones(1)),
            model=trajectory.model and self._plain,
        )


def _summed(factors: Array, values: Array) -> Array:
    return np.asarray(np.einsum("tk,tkan->tan", factors, values))


def _widened(lead: Reservoir, noise: ChangingNoise) -> Reservoir:
    return replace(
        lead,
        contacts=np.tile(lead.contacts, noise.count),
        spectrum=_WithChannels(lead.spectrum, noise),
        switch=partial(_switches, noise, lead.switch, lead.contacts.shape[1]),
        heating=None,
        hottest=noise.hottest,
    )


def _switches(
    noise: ChangingNoise, switch: Callable[[Array], Array] | None, channels: int, times: Array
) -> Array:
    factors = noise.factors(times) * (1.0 if switch is None else switch(times)[:, None])
    return factors.repeat(channels, axis=1)

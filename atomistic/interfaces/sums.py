"""The sums over the transverse waves of an interface. Each returns its value with its error."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atomistic.interfaces.inelastic.region import Region
from atomistic.interfaces.inelastic.result import LINEAR, InelasticReport, with_scattering
from atomistic.interfaces.slab import Slab
from atomistic.interfaces.transient import InterfaceTransient, stepped_wave
from atomistic.interfaces.waves import Task, WaveRunner, sampled_wave, transmitted_wave
from junction.errors import (
    ValidityWarning,
    warn,
    warn_if_missed,
)
from junction.leads import bose
from junction.numerics.arrays import Array, largest
from junction.numerics.quadrature.kronrod import Samples
from junction.numerics.quadrature.zone import ZoneMean
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.units import PHYSICAL

SIZES = ("", "m", "m²")
_ELASTIC_SHARE = 0.4  # of tol, where scattering takes the rest
_NODES = 20  # over the tol of a wave, for a rule that is even enough for a film
Weights = Callable[[Array], Array]


class Estimate(NamedTuple):
    value: Array
    error: float
    """Relative."""
    scattering: InelasticReport | None = None


def estimate_of(mean: ZoneMean, scale: Weights, tol: float) -> Estimate:
    """Return a mean with its error relative to ``scale(value)``, and warn if that misses tol."""
    error = largest(mean.error / (scale(mean.value) + 1e-300))
    warn_if_missed(f"The sum over {len(mean.waves)} transverse waves", error, tol)
    return Estimate(mean.value, error)


class ZoneSums:
    """Takes checked arguments: temperatures in K, times in fs, and frequencies without units."""

    def __init__(self, runner: WaveRunner) -> None:
        self._runner, self._slab = runner, runner.slab

    def transmission(self, omega: Array, tol: float) -> Estimate:
        def values(waves: Array) -> tuple[Array, Array]:
            solved = self._runner.run(transmitted_wave, waves, (omega,))
            transmissions = np.array([wave["values"] for wave in solved])
            return transmissions, 0 * transmissions

        def scale(value: Array) -> Array:
            return np.full(value.shape, max(largest(value), 1e-9))

        copies = len(self._slab.unfolded(np.zeros(len(self._slab.across))))
        mean = estimate_of(self._runner.mean(values, lambda value: tol * scale(value)), scale, tol)
        return Estimate(copies * mean.value, mean.error)

    def conductance(self, kelvin: Array, tol: float, region: Region | None) -> Estimate:
        ends = np.outer(kelvin, [1 + LINEAR / 2, 1 - LINEAR / 2])
        return self._per_kelvin(capacities(kelvin), 1 / PHYSICAL.temperature, ends, tol, region)

    def heat_flux(self, left: float, right: float, tol: float, region: Region | None) -> Estimate:
        def energies(omega: Array) -> Array:
            hot, cold = left / PHYSICAL.temperature, right / PHYSICAL.temperature
            return np.asarray(omega * bose.occupation_difference(omega, hot, cold))[..., None]

        step, middle = left - right, (left + right) / 2
        if region is None:
            return self._per_kelvin(energies, 1.0, np.array([[left, right]]), tol, None)
        if abs(step) <= LINEAR * middle:
            slope = self.conductance(np.array([middle]), tol, region)
        else:
            slope = self._per_kelvin(energies, 1 / step, np.array([[left, right]]), tol, region)
        return slope._replace(value=step * slope.value)

    def _per_kelvin(
        self, weights: Weights, factor: float, ends: Array, tol: float, region: Region | None
    ) -> Estimate:
        """Return ``factor`` times Landauer's flux, and add the scattering between the ``ends``."""
        mean = self.landauer(weights, tol if region is None else _ELASTIC_SHARE * tol)
        elastic, error, _ = estimate_of(mean, np.abs, tol)
        elastic = elastic * self._slab.per_area * factor
        if region is None:
            return Estimate(elastic, error)
        errors = elastic * mean.error / (np.abs(mean.value) + 1e-300)
        scale = self._slab.per_area / PHYSICAL.temperature, f"W/{SIZES[self._slab.dimensions]}K"
        samples = self.samples(mean.waves, _ELASTIC_SHARE * tol)

        def transmission(bounds: Array) -> Array:
            return np.asarray(mean.weights @ [wave.binned(bounds) for wave in samples])

        report = with_scattering(
            region, self._runner, ends, (elastic, errors), transmission, scale, tol
        )
        return Estimate(
            report.inelastic, largest(report.errors / (report.inelastic + 1e-300)), report
        )

    def transient(
        self, times: Array, kelvin: tuple[float, float, float], tol: float, pair_form: bool
    ) -> InterfaceTransient:
        """``kelvin`` has the left and the right temperature, and that before t = 0."""
        runner, slab, pinnings = self._runner, self._slab, [0.0]
        settings: Task = (times, kelvin, tol)
        runner.slab = slab = slab.dense()
        if pair_form:
            runner.slab, *planes = slab.contact_planes()
            settings += tuple(planes)
        if not slab.dimensions and slab.has_angle_springs:
            warn(
                "Under angle springs, the transient flux of a free wire feels its slow twisting "
                "and bending, and need not tend to heat_flux: it can be 17% off at 300 K, and "
                "threefold at 5 K. A junction's section_current feels less of that.",
                ValidityWarning,
            )

        def currents(waves: Array) -> tuple[Array, Array]:
            solved = runner.run(stepped_wave, waves, settings, threads=False)
            pinnings.extend(float(wave["pinning"]) for wave in solved)
            values = np.array([wave["values"] for wave in solved])
            return values, np.array([wave["errors"] for wave in solved])

        def scale(value: Array) -> Array:
            return np.full(value.shape, largest(value) if times[-1] else np.inf)

        mean = runner.mean(currents, lambda value: tol * scale(value))
        values, error, _ = estimate_of(mean, scale, tol)
        if pinning := max(pinnings):
            warn(
                "Transverse waves with slightly imaginary modes were pinned by up to "
                f"{PHYSICAL.show_frequency(pinning * PHYSICAL.time)}, and carry no heat below "
                "that.",
                ValidityWarning,
            )
        fluxes = values.reshape(2, -1) * slab.per_area / PHYSICAL.power
        unit = f"W/{SIZES[slab.dimensions]}".removesuffix("/")
        return InterfaceTransient(times, fluxes, unit, error, len(mean.waves))

    def samples(self, waves: Array, tol: float) -> list[Samples]:
        """Return T(ω) of each wave, on its own rule. Their errors partly cancel in a mean."""
        settings = rule_of(self._slab, tol)
        return [Samples(**arrays) for arrays in self._runner.run(sampled_wave, waves, settings)]

    def landauer(self, weights: Weights, tol: float) -> ZoneMean:
        """Return the mean of ∫ dω/2π T(ω) weights(ω), without units."""
        slab = self._slab
        if self._runner.is_fresh:
            wave, nodes = slab.at(np.full(len(slab.across), 0.1)), 200 + sum(rule_of(slab, tol)[1:])
            waves = max(usual_wave_count(slab, tol, 300.0), 1.0)
            Cost(waves * nodes * wave.operations / OPERATIONS_PER_SECOND, 0.0).announce(
                f"On one core, the sum over transverse waves for {slab.size:,} atoms",
                "A larger tol costs less, and a store lets a stopped run resume.",
            )

        def integrals(waves: Array) -> tuple[Array, Array]:
            by_wave = [
                wave.integral(wave.values[..., None] * weights(wave.nodes))
                for wave in self.samples(waves, tol)
            ]
            values, errors = np.swapaxes(by_wave, 0, 1) / (2 * np.pi)
            return values, errors

        mean = self._runner.mean(integrals, lambda value: tol / _margin(tol) * np.abs(value))
        return replace(mean, error=_margin(tol) * mean.error)


def rule_of(slab: Slab, tol: float) -> Task:
    """Return the arguments of ``Wave.sampled`` for a sum that is good to ``tol``."""
    wave_tol = tol / _margin(tol) * (0.5, 1.0, 2.0)[len(slab.across)]
    return wave_tol, *[round(_NODES / wave_tol)] * slab.has_films


def usual_wave_count(slab: Slab, tol: float, coldest: float) -> float:
    """A fit to cubic and hexagonal crystals. The cold need the waves near the origin."""
    count = len(slab.across)
    cold = min(max(1.0, 0.4 * slab.top * PHYSICAL.temperature / coldest), 100.0)
    in_zone = (1, 36, 690)[count] * (1e-2 / tol) ** (0.38 * count) * cold ** (0.17 * count)
    in_zone *= (slab.cuts / 6) ** 2
    return max(1.0, float(in_zone) / min(len(slab.symmetries), 16))


def _margin(tol: float) -> float:
    """A sum rougher than 1% can miss a feature, and be off by twice its own estimate."""
    return min(max(tol / 1e-2, 1.0), 2.0)


def capacities(kelvin: Array) -> Weights:
    """Return ω ∂f/∂T for each temperature, as a function of the frequency."""
    scaled = kelvin / PHYSICAL.temperature
    return lambda omega: np.reshape(
        [bose.mode_heat_capacity(omega, t) for t in scaled], (kelvin.size, omega.size)
    ).T.reshape(*omega.shape, kelvin.size)

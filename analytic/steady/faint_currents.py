"""Keeps the digits of a closed formula's currents, where they are far below the entries of ρ.

At 2 K they are 1e-12 of ρ. A closed formula is a constant plus terms that decay, and only the
constant has an error that lasts. It is replaced by the integral over the difference of the Bose
functions.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from junction.model import Model
from junction.numerics.arrays import largest
from junction.response.steady_parts import SteadyParts
from junction.response.steady_state import steady_parts
from junction.states.trajectory import Trajectory, lead_flows


class ExactLimit:
    """The steady flows of a model, integrated once and only if they are needed."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def _parts(self) -> SteadyParts:
        return steady_parts(self._model, 1e-8)

    def imposed(
        self, trajectory: Trajectory, limit: Trajectory, allowed: float
    ) -> Trajectory | None:
        """Return ``found`` with the exact flows in place of those of its own ``limit``.

        No entry changes by more than ``allowed``, which is its error. The answer is None if that
        is not enough, or if the last flows stand far above that error anyway.
        """
        model, size, once = self._model, self._model.size, np.ones(1)
        leads = model.reservoirs
        flowed = any(
            r.before != model.temperature or (r.occupation and r.occupied_before) for r in leads
        )
        if model.coupled and flowed:
            return None  # heat flowed before, and the change does not tend to the steady flows
        last = trajectory.select(np.array([-1])).observed(model, once)[0]
        if np.abs(last[last != 0]).min(initial=np.inf) > 1e4 * allowed or model.zero_modes.size:
            return None
        if largest(limit.observed(model, once)[0]) > 1e4 * allowed:
            return None
        power, current, _ = lead_flows(model, once, limit.force, limit.force_rate)
        loops = self._parts.rho.real[size:, :size] - limit.rho[0].real[size:, :size]
        gaps = self._parts.lead_currents - np.vstack([power, power if current is None else current])
        if max(largest(loops), largest(gaps)) > allowed:
            return None
        trajectory.rho.real[:, size:, :size] += loops
        trajectory.rho.real[:, :size, size:] += loops.T
        for lead, channels, (more_power, more_current) in zip(
            model.reservoirs, model.channels, gaps.T, strict=True
        ):
            unit = lead.contacts.T / max(float(np.sum(lead.contacts**2)), 1e-300)
            trajectory.force[:, channels, size:] += more_power * unit
            if trajectory.force_rate is not None:
                trajectory.force_rate[:, channels, :size] += (more_power - 2 * more_current) * unit
        return replace(
            trajectory, error=trajectory.error + largest(loops) / largest(trajectory.rho)
        )

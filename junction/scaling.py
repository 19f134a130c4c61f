"""From a junction, as users describe it, to the dimensionless ``Model`` that solvers see."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from junction.anharmonic import Terms
from junction.errors import InputError
from junction.leads.base import Lead
from junction.leads.noise.occupation import sample_occupation
from junction.model import Attachment, Forces, Model, Reservoir
from junction.numerics.arrays import Array, largest
from junction.numerics.matrices.sparse import Matrix, dense, entries, is_sparse, with_diagonal
from junction.protocols import Force, sample_drive, sample_force, sample_switch
from junction.starts import impulses
from junction.units import unit_system

if TYPE_CHECKING:
    from junction.system import Junction


LARGE = 600
"""From this many coordinates on, a sparse center stays sparse in the solvers."""


def dimensionless_model(junction: "Junction") -> Model:
    """Weight by the masses, and measure frequencies in units of w."""
    scale, frequency, leads = junction.scale, junction.frequency_scale, junction.pinned_leads
    root = np.sqrt(junction.masses) * frequency

    attachment = Attachment(junction.masses, frequency, unit_system(junction.units))
    reservoirs = tuple(_reservoir(junction, attachment, number) for number in range(len(leads)))
    switched = [r for lead, r in zip(leads, reservoirs, strict=True) if lead.stiffens_as_switched]

    def drive(times: Array) -> Array:
        changes: Any = 0.0
        if junction.drive is not None:
            changes = sample_drive(junction.drive, times * scale.time, junction.size)
            changes = changes / np.outer(root, root)
        for lead in switched:
            assert lead.switch is not None
            changes = changes - lead.switch(times)[:, None, None] ** 2 * lead.embed(
                lead.spectrum.static()
            )
        return np.asarray(changes)

    stiffness, pinning = junction.force_constants, junction.automatic_pinning / frequency**2
    if _is_large(stiffness):
        weights = scipy.sparse.diags_array(1 / root)
        stiffness = weights @ scipy.sparse.csr_array(stiffness) @ weights
        stiffness = (stiffness + stiffness.T) / 2
    else:
        stiffness = dense(stiffness) / np.outer(root, root)
    stiffness = with_diagonal(stiffness, np.full(junction.size, pinning)) if pinning else stiffness
    for reservoir in (r for lead, r in zip(leads, reservoirs, strict=True) if lead.stiffens):
        sites, block = reservoir.touched, reservoir.at_contact(reservoir.spectrum.static())
        if is_sparse(stiffness):
            places = sites.repeat(sites.size), np.tile(sites, sites.size)
            stiffness = stiffness - scipy.sparse.csr_array((block.ravel(), places), stiffness.shape)
        else:
            stiffness[np.ix_(sites, sites)] -= block
    length = math.sqrt(unit_system(junction.units).energy)  # a spring's unit is energy/length²
    kinks, repeats = set(junction.breakpoints), set[tuple[float, float]]()
    for shape in junction.shapes:
        own, period = getattr(shape, "breakpoints", ()), getattr(shape, "period", None)
        kinks.update(own)
        repeats.update((t / scale.time, period / scale.time) for t in own if period)
    terms, covariance, mean = (
        junction.anharmonic,
        junction.initial_covariance,
        junction.initial_mean,
    )
    units = np.repeat([frequency**0.5, frequency**-0.5], junction.size)
    return Model(
        stiffness,
        junction.temperature / scale.temperature,
        reservoirs,
        drive if switched or junction.drive is not None else None,
        tuple(sorted(t / scale.time for t in kinks)),
        impulses(junction.kick, stiffness, scale.energy) if junction.kick else None,
        Terms.of(terms, junction.masses, frequency, length) if terms else None,
        attachment,
        None if covariance is None else covariance * np.outer(units, units),
        None if mean is None else mean * units,
        None if junction.force is None else _forces(junction, length),
        tuple(sorted(repeats)),
    )


def _forces(junction: "Junction", length: float) -> Forces:
    force, time = junction.force, junction.scale.time
    assert force is not None
    weights = 1 / (length * np.sqrt(junction.masses) * junction.frequency_scale**1.5)
    if not isinstance(force, Force):
        return Forces(
            np.eye(junction.size), lambda t: sample_force(force, t * time, junction.size) * weights
        )
    vectors = np.column_stack([vector * weights for vector, _ in force.terms])
    norms = np.linalg.norm(vectors, axis=0)

    def sizes(times: Array) -> Array:
        shapes = [
            sample_switch(shape, times * time, "The force's shape") for _, shape in force.terms
        ]
        return np.asarray(np.column_stack(shapes) * norms)

    return Forces(vectors / np.where(norms > 0, norms, 1.0), sizes)


def _is_large(matrix: Matrix) -> bool:
    if is_sparse(matrix):
        return bool(matrix.shape[0] > LARGE)
    return len(matrix) > 3 * LARGE and np.count_nonzero(matrix) < matrix.size / 20


def _reservoir(junction: "Junction", attachment: Attachment, number: int) -> Reservoir:
    lead, scale = junction.pinned_leads[number], junction.scale
    temperature = lead.first_temperature
    if temperature is None:  # a first guess, until the probes are balanced
        temperature = mean_temperature(junction.leads)
    before = {"equilibrium": junction.temperature, "steady": temperature}.get(junction.start)

    def switch(times: Array) -> Array:
        assert lead.switch is not None
        return sample_switch(lead.switch, times * scale.time, f"leads[{number}].switch")

    def heating(times: Array) -> Array:
        values = sample_switch(lead.temperature, times * scale.time, f"leads[{number}].temperature")
        if values.min(initial=0.0) < -1e-12 * largest(values):
            raise InputError(
                f"leads[{number}].temperature is {values.min():.4g} at t = "
                f"{times[values.argmin()] * scale.time:.4g}; keep it at 0 or more."
            )
        return np.asarray(values.clip(0) / scale.temperature)

    def occupation(frequencies: Array) -> Array:
        assert lead.occupation is not None
        name = f"leads[{number}].occupation"
        return sample_occupation(lead.occupation, frequencies * scale.frequency, name)

    if callable(lead.temperature) and before is not None:
        if not math.isclose(temperature, before, rel_tol=1e-9):
            raise InputError(
                f"leads[{number}].temperature is {temperature:.9g} at t = 0, but the equilibrium "
                f"before it has {before:.9g}. Let it begin there, or use start='steady'."
            )
        temperature = before
    return Reservoir(
        **attachment.of(lead, number),
        temperature=temperature / scale.temperature,
        switch=None if lead.switch is None else switch,
        before=None if before is None else before / scale.temperature,
        heating=heating if callable(lead.temperature) else None,
        occupation=None if lead.occupation is None else occupation,
        occupied_before=junction.start == "steady",
        knots=tuple(knot / scale.frequency for knot in getattr(lead.occupation, "breakpoints", ())),
    )


def require_representable(model: Model, frequency_scale: float) -> None:
    """Refuse numbers whose products would overflow."""
    ratios = {
        "A temperature": max(model.temperature, *(lead.temperature for lead in model.reservoirs)),
        "The kick": 0.0 if model.impulses is None else largest(model.impulses),
        "The start": max(
            largest(np.asarray(0.0 if part is None else part))
            for part in (model.covariance, model.mean)
        ),
        "A cutoff": max(max(lead.cutoff, 1 / lead.cutoff) for lead in model.reservoirs),
        "A force constant": max(
            largest(entries(model.matrix)),
            *(largest(r.contacts[r.touched]) for r in model.reservoirs),
        ),
        "The springs' unit": max(frequency_scale, 1 / frequency_scale),
    }
    for name, ratio in ratios.items():
        if not ratio < 1e50:
            raise InputError(
                f"{name} is {ratio:.1e} times off the scale of the leads' band, and products of "
                "it would overflow; check its unit."
            )


def mean_temperature(leads: Sequence[Lead]) -> float:
    firsts = (lead.first_temperature for lead in leads)
    return float(np.mean([first for first in firsts if first is not None]))

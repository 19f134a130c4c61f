"""The junction: a center between leads, as users describe it."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from junction.errors import InputError, NoSteadyStateError
from junction.leads.base import SUM_RULE, Lead
from junction.model import Model, Reservoir
from junction.numerics.arrays import Array, read_only
from junction.protocols import sample_drive, sample_switch
from junction.runtime import checks
from junction.stability import instability
from junction.structure import Structure
from junction.units import Units, unit_system


@dataclass(frozen=True, eq=False, init=False)
class Junction:
    """A vibrating center that is coupled to its leads at t = 0.

    Parameters
    ----------
    force_constants
        Symmetric and positive definite, shape (N, N). Mass-weighted unless ``masses`` is given.
    leads
        One or more leads.
    temperature
        Of the center before t = 0. The default is the mean of the leads'.
    units
        ``"natural"`` (ħ = k_B = 1), or ``"physical"``: eV/Å², u, K and fs in; eV and W out.
    masses
        One for each coordinate, or one for all.
    drive
        ΔK(t), shape (N, N), added to ``force_constants`` for t ≥ 0.
    breakpoints
        Times at which a switch or the drive has a kink or a jump.
    name
        Shown in tables and plots.
    structure
        The atoms that the coordinates belong to, for the observables by atom.
    """

    force_constants: Array = field(repr=False)
    leads: tuple[Lead, ...]
    temperature: float
    units: str
    masses: Array = field(repr=False)
    drive: Callable[[float], ArrayLike] | None
    breakpoints: tuple[float, ...]
    name: str | None
    structure: Structure | None

    def __init__(
        self,
        force_constants: ArrayLike,
        leads: Sequence[Lead],
        temperature: float | None = None,
        units: str = "natural",
        masses: ArrayLike | None = None,
        drive: Callable[[float], ArrayLike] | None = None,
        breakpoints: Sequence[float] = (),
        name: str | None = None,
        structure: Structure | None = None,
    ) -> None:
        matrix = checks.symmetric_matrix("force_constants", force_constants)
        checked_leads = _checked_leads(leads)
        if temperature is None:
            temperature = _mean_temperature(checked_leads)
        if drive is not None and not callable(drive):
            raise InputError("drive is not callable; give a function of time that returns ΔK.")
        if name is not None and not isinstance(name, str):
            raise InputError(f"name is {name!r}; give text.")
        kinks = checks.array("breakpoints", breakpoints).ravel()
        vars(self).update(
            force_constants=read_only(matrix),
            leads=checked_leads,
            temperature=checks.non_negative("Center temperature", temperature),
            units=unit_system(units).name,
            masses=read_only(checks.masses("masses", masses, len(matrix))),
            drive=drive,
            breakpoints=tuple(sorted({checks.non_negative("A breakpoint", t) for t in kinks})),
            name=name,
            structure=structure,
        )
        if structure is not None and 3 * len(structure) != len(matrix):
            raise InputError(
                f"structure has {len(structure)} atoms, but the center has {len(matrix)} "
                "coordinates; give three coordinates for each atom."
            )
        self._require_representable()
        # Measured force constants may have imaginary modes, and still a transmission.
        if not self.model.measured:
            self.require_stable()

    def replace(self, **changes: Any) -> "Junction":
        """Return a copy with some arguments changed."""
        return dataclasses.replace(self, **changes)

    def with_leads(self, **changes: Any) -> "Junction":
        """Return a copy with the same arguments changed in every lead, like ``cutoff=8``."""
        leads: Sequence[Any] = self.leads
        return self.replace(leads=[dataclasses.replace(lead, **changes) for lead in leads])

    def __getstate__(self) -> dict[str, Any]:
        # The cached model holds closures, which cannot be sent to another process.
        return {item.name: getattr(self, item.name) for item in dataclasses.fields(self)}

    @property
    def size(self) -> int:
        """N, the number of coordinates of the center."""
        return len(self.force_constants)

    @cached_property
    def bonds(self) -> tuple[tuple[int, int], ...]:
        """The pairs j < k of coordinates that a force constant joins."""
        return bonds_of(self.model.stiffness)

    @property
    def frequency_scale(self) -> float:
        """w, half the highest band top of the leads, as √(spring/mass)."""
        return max(lead.band_top for lead in self.leads) / 2

    @cached_property
    def scale(self) -> Units:
        """The size of the dimensionless units of ``model``, in the junction's units."""
        return unit_system(self.units).at_frequency(self.frequency_scale)

    @cached_property
    def model(self) -> Model:
        """The dimensionless, mass-weighted form that the solvers work on."""
        reservoirs = tuple(self._reservoir(number) for number in range(len(self.leads)))
        stiffness = self._weighted(self.force_constants)
        for lead, reservoir in zip(self.leads, reservoirs, strict=True):
            if lead.probe:
                stiffness -= reservoir.embed(reservoir.spectrum.static())
        protocols = [self.drive, *(lead.switch for lead in self.leads)]
        kinks = set(self.breakpoints).union(*(getattr(f, "breakpoints", ()) for f in protocols))
        return Model(
            stiffness,
            self.temperature / self.scale.temperature,
            reservoirs,
            None if self.drive is None else self._dimensionless_drive,
            tuple(sorted(t / self.scale.time for t in kinks)),
        )

    @cached_property
    def instability(self) -> str | None:
        """Which part has an imaginary mode and at what frequency, or None if all is stable."""
        return instability(self.model, self.leads, self.scale, self.frequency_scale)

    def require_stable(self) -> None:
        """Raise ``InputError`` if any part of the junction has an imaginary mode."""
        if self.instability is not None:
            raise InputError(self.instability)

    def checked_lead(self, lead: object, name: str = "lead") -> int:
        """Return the index of one of the leads; ``name`` is the argument that gave it."""
        return checks.index(name, lead, len(self.leads), "the junction's leads")

    def require_static(self, work: str) -> None:
        """Raise ``NoSteadyStateError`` if there is a switch or a drive."""
        if self.model.time_dependent:
            raise NoSteadyStateError(
                f"{work} needs a junction without a switch or a drive. Remove them, or follow the "
                "junction in time with the method 'full'."
            )

    def _require_representable(self) -> None:
        model = self.model
        ratios = {
            "A temperature": max(
                model.temperature, *(lead.temperature for lead in model.reservoirs)
            ),
            "A cutoff": max(max(lead.cutoff, 1 / lead.cutoff) for lead in model.reservoirs),
            "A force constant": max(np.abs(model.stiffness).max(), np.abs(model.contacts).max()),
            "The springs' unit": max(self.frequency_scale, 1 / self.frequency_scale),
        }
        for field_name, ratio in ratios.items():
            if not ratio < 1e50:
                raise InputError(
                    f"{field_name} is {ratio:.1e} times off the scale of the leads' band, and "
                    "products of it would overflow; check its unit."
                )

    def _weighted(self, matrix: Array) -> Array:
        root = np.sqrt(self.masses) * self.frequency_scale
        weighted: Array = matrix / np.outer(root, root)
        return weighted

    def _dimensionless_drive(self, times: Array) -> Array:
        assert self.drive is not None
        return self._weighted(sample_drive(self.drive, times * self.scale.time, self.size))

    def _reservoir(self, number: int) -> Reservoir:
        lead = self.leads[number]
        try:
            contacts, spectrum = lead.attach(self.masses, self.frequency_scale)
        except InputError as error:
            raise InputError(f"leads[{number}]: {error}") from None
        if lead.cutoff is None:
            cutoff = spectrum.band_top
        elif lead.cutoff == SUM_RULE:
            cutoff = -np.pi / 2 * np.trace(spectrum.static()) / np.trace(spectrum.friction())
        else:
            cutoff = float(lead.cutoff) / self.scale.frequency
        temperature = lead.temperature
        if temperature is None:  # a first guess, until the probes are balanced
            temperature = _mean_temperature(self.leads)

        def switch(times: Array) -> Array:
            assert lead.switch is not None
            return sample_switch(lead.switch, times * self.scale.time, f"leads[{number}].switch")

        return Reservoir(
            contacts,
            spectrum,
            temperature / self.scale.temperature,
            cutoff,
            None if lead.switch is None else switch,
        )


def bonds_of(stiffness: Array) -> tuple[tuple[int, int], ...]:
    """Return the pairs j < k with a nonzero entry."""
    return tuple((int(j), int(k)) for j, k in np.argwhere(np.triu(stiffness, 1)))


def checked_junction(junction: object) -> Junction:
    """Return the argument if it is a junction."""
    if not isinstance(junction, Junction):
        raise InputError(
            f"junction is a {type(junction).__name__}; give a Junction, such as the one that "
            "spring_chain returns or the .junction of a case."
        )
    return junction


def _checked_leads(leads: object) -> tuple[Lead, ...]:
    if not isinstance(leads, Sequence) or not leads:
        raise InputError(f"leads is {leads!r}; give a list of at least one lead.")
    for number, lead in enumerate(leads):
        if not isinstance(lead, Lead):
            raise InputError(f"leads[{number}] is {lead!r}; give a lead, such as a ChainLead.")
    if all(lead.temperature is None for lead in leads):
        raise InputError("No lead has a temperature; give at least one lead a temperature.")
    return tuple(leads)


def _mean_temperature(leads: Sequence[Lead]) -> float:
    return float(np.mean([lead.temperature for lead in leads if lead.temperature is not None]))

"""The junction: a center between leads, as users describe it."""

import copy
import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, is_dataclass
from functools import cached_property
from os import PathLike
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from junction.anharmonic import Anharmonic, checked_terms
from junction.errors import InputError, NoSteadyStateError, ValidityWarning, choice, warn
from junction.leads.base import Lead
from junction.leads.dispersion import signed_root
from junction.model import Model
from junction.numerics.arrays import Array, read_only
from junction.numerics.matrices.sparse import Matrix, is_sparse, upper_pairs, with_diagonal
from junction.protocols import Drive, Force, sample_force
from junction.reading.matrix_file import is_square, read_matrix
from junction.reading.quantities import frequencies_in, has_units, quantities, quantity
from junction.runtime import checks
from junction.runtime.display import Summarised, Summary
from junction.runtime.files import Location
from junction.scaling import dimensionless_model, mean_temperature, require_representable
from junction.stability import curing_pinning, growth_rate, instability, pinning_remedy
from junction.starts import STARTS, Kick, checked_covariance, checked_kick, checked_mean
from junction.structure import Structure
from junction.units import Units, unit_system
from junction.version import LATER_FIELD


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Junction(Summarised):
    """A vibrating center, its leads, and how they start at t = 0.

    Parameters
    ----------
    force_constants
        Symmetric and positive definite, shape (N, N). Mass-weighted unless ``masses`` is given.
        It may be a sparse matrix of SciPy, which stays so, or a file like ``.npz`` or ``.mtx``.
    leads
        One or more leads.
    temperature
        Of the center before t = 0, and of the leads too if the ``start`` is an equilibrium. The
        default is the mean of the leads'.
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
    start
        Before t = 0 the parts are ``"uncoupled"``, or coupled and in ``"equilibrium"``, or coupled
        and in the ``"steady"`` state.
    kick
        Kinetic energy added at t = 0, by coordinate, ``"atom 3"`` or ``"mode 12"``: ``{0: 0.5}``.
    anharmonic
        Cubic and quartic terms. They act from t = 0, or always after a coupled start.
    initial_covariance
        The uncoupled center's ρ at t = 0, less the square of its mean, in place of the thermal one.
        It has the units and the order of ``Result.rho``; its real part is enough.
    initial_mean
        <φ> at t = 0, shape (2N,), in the same units.
    force
        A ``Force``, or any function from a time t ≥ 0 to the force on each coordinate.

    See Also
    --------
    spring_chain, atomistic_junction, Lead, solve

    Examples
    --------
    >>> hot = pf.ChainLead({0: 0.25}, temperature=1.5)
    >>> cold = pf.ChainLead({1: 0.25}, temperature=0.5)
    >>> junction = pf.Junction([[0.6, -0.3], [-0.3, 0.6]], [hot, cold])
    >>> junction.size, junction.temperature
    (2, 1.0)
    """

    force_constants: Matrix = field(repr=False)
    leads: tuple[Lead, ...]
    temperature: float
    units: str
    masses: Array = field(repr=False)
    drive: Callable[[float], ArrayLike] | None
    breakpoints: tuple[float, ...]
    name: str | None
    structure: Structure | None
    start: str = field(default="uncoupled", metadata=LATER_FIELD)
    kick: dict[int | str, float] | None = field(default=None, metadata=LATER_FIELD)
    anharmonic: tuple[Anharmonic, ...] = field(default=(), metadata=LATER_FIELD)
    initial_covariance: Array | None = field(default=None, metadata=LATER_FIELD)
    initial_mean: Array | None = field(default=None, metadata=LATER_FIELD)
    force: Callable[[float], ArrayLike] | None = field(default=None, metadata=LATER_FIELD)
    derived: ClassVar[tuple[str, ...]] = ()
    """The arguments that were left to their defaults, and so follow the others in a copy."""

    def __init__(
        self,
        force_constants: Matrix | Location,
        leads: Sequence[Lead],
        temperature: float | str | None = None,
        units: str = "natural",
        masses: ArrayLike | None = None,
        drive: Callable[[float], ArrayLike] | None = None,
        breakpoints: Sequence[float] = (),
        name: str | None = None,
        structure: Structure | None = None,
        start: str = "uncoupled",
        kick: Kick | None = None,
        anharmonic: Sequence[Anharmonic] = (),
        initial_covariance: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        force: Callable[[float], ArrayLike] | None = None,
    ) -> None:
        vars(self)["units"] = unit_system(units).name
        if isinstance(force_constants, str | PathLike):
            force_constants = read_matrix(force_constants, is_square, sparse=True)
        if not is_sparse(force_constants):
            force_constants = self.quantities("force_constants", force_constants, "spring")
        matrix = checks.symmetric_matrix("force_constants", force_constants, sparse=True)
        checked_leads = _checked_leads(leads)
        vars(self)["derived"] = tuple(
            name
            for name, given in (("masses", masses), ("temperature", temperature))
            if given is None
        )
        vars(self)["anharmonic"] = checked_terms(anharmonic)
        if structure and any(t.bond and t.bond[0] % 3 != t.bond[1] % 3 for t in self.anharmonic):
            warn(
                "An anharmonic term's bond names two coordinates, not two atoms, and here they "
                "point along different axes. For the bonds between atoms, use anharmonic='bonds'.",
                ValidityWarning,
            )
        if self.units != "physical" and has_units((*checked_leads, drive, force, *self.anharmonic)):
            raise InputError(
                "A lead, a switch, the drive or an anharmonic term has a number with a unit, but "
                "the junction is in natural units; drop the unit, or set units='physical'."
            )
        if masses is not None:
            masses = self.quantities("masses", masses, "mass")
        if temperature is None:
            temperature = mean_temperature(checked_leads)
        if drive is not None and not callable(drive):
            raise InputError("drive is not callable; give a function of time that returns ΔK.")
        if name is not None and not isinstance(name, str):
            raise InputError(f"name is {name!r}; give text.")
        kinks = self.quantities("breakpoints", breakpoints, "time").ravel()
        vars(self).update(
            force_constants=read_only(matrix),
            leads=checked_leads,
            temperature=checks.non_negative(
                "Center temperature",
                self.quantity("Center temperature", temperature, "temperature"),
            ),
            masses=read_only(checks.masses("masses", masses, matrix.shape[0])),
            drive=drive,
            breakpoints=tuple(sorted({checks.non_negative("A breakpoint", t) for t in kinks})),
            name=name,
            structure=structure,
            start=choice("start", start, STARTS),
            kick=checked_kick(
                kick, matrix.shape[0], structure is not None, self.units == "physical"
            ),
            initial_covariance=checked_covariance(initial_covariance, matrix.shape[0]),
            initial_mean=checked_mean(initial_mean, matrix.shape[0]),
            force=force,
        )
        if force is not None:
            if not callable(force):
                raise InputError("force is not callable; give pf.Force((vector, shape)).")
            if isinstance(force, Force):
                sample_force(Force(*((v, float) for v, _ in force.terms)), np.zeros(1), self.size)
        if self.start != "uncoupled" and self.prepared:
            raise InputError(
                "initial_covariance and initial_mean describe an uncoupled center, but start is "
                f"{self.start!r}; use start='uncoupled', or excite it with a kick or a force."
            )
        if self.start != "uncoupled" and any(lead.switch for lead in checked_leads):
            raise InputError(
                f"start is {self.start!r}, where the contacts are never cut, so a lead's switch "
                "has no meaning; remove the switch, or use start='uncoupled'."
            )
        if structure is not None and 3 * len(structure) != matrix.shape[0]:
            raise InputError(
                f"structure has {len(structure)} atoms, but the center has {matrix.shape[0]} "
                "coordinates; give three coordinates for each atom."
            )
        for number, lead in enumerate(checked_leads):
            if lead.stiffens and lead.switch is not None:
                warn(
                    f"The switch of {lead.title(number)} does not scale the spring that this lead "
                    "adds to the center, which so stays stiffer while it is off. A Bath takes "
                    "counter_term='switched'; for another lead, take the spring out by a drive.",
                    ValidityWarning,
                )
        require_representable(self.model, self.frequency_scale)
        # Measured force constants may have imaginary modes, and still a transmission.
        if not self.model.imprecise_leads:
            self.require_stable()

    def replace(self, **changes: Any) -> "Junction":
        """Return a copy with some arguments changed. A default follows what it came from.

        Parameters
        ----------
        **changes
            New values for arguments of the constructor.
        """
        for name in changes:
            choice("argument of a junction", name, [item.name for item in dataclasses.fields(self)])
        sources = {"temperature": "leads", "masses": "force_constants"}
        left = [name for name in self.derived if name not in changes]
        changes |= {name: None for name in left if sources[name] in changes}
        changed = dataclasses.replace(self, **changes)
        return changed.deriving(*changed.derived, *left)

    def deriving(self, *names: str) -> "Junction":
        """Mark arguments of a junction that was just built as defaults, and return it.

        :meta private:
        """
        vars(self)["derived"] = tuple(sorted(set(names)))
        return self

    def with_leads(self, **changes: Any) -> "Junction":
        """Return a copy with the same arguments changed in every lead, like ``cutoff=8``.

        Parameters
        ----------
        **changes
            New values for the leads' arguments.
        """
        return self.replace(leads=[lead.replace(**changes) for lead in self.leads])

    def with_lead(self, lead: int | str, **changes: Any) -> "Junction":
        """Return a copy with arguments of one lead changed; ``lead`` is its index or name.

        Parameters
        ----------
        lead
            A lead, by index or name.
        **changes
            New values for the lead's arguments.
        """
        leads, number = list(self.leads), self.checked_lead(lead)
        leads[number] = leads[number].replace(**changes)
        return self.replace(leads=leads)

    def quantity(self, field: str, value: object, kind: str) -> float:
        """Return a number in the junction's units, from one or from text like ``"300 K"``.

        :meta private:
        """
        return quantity(field, value, kind, self.units == "physical")

    def quantities(self, field: str, values: object, kind: str) -> Array:
        """The same for an array.

        :meta private:
        """
        return quantities(field, values, kind, self.units == "physical")

    def checked_times(self, times: object) -> Array:
        """Return increasing times of 0 or more, in the junction's unit.

        :meta private:
        """
        return checks.times(self.quantities("times", times, "time"))

    def frequencies(self, values: object, unit: str | None) -> Array:
        """Return frequencies in the junction's unit. Plain numbers are in ``unit``, if given.

        :meta private:
        """
        return frequencies_in(values, self.scale.frequency_factor(unit), self.units == "physical")

    def summary(self) -> Summary:
        label = self.scale.label
        features = [
            f"{len(self.structure)} atoms" if self.structure else "",
            "a drive" if self.drive else "",
            f"{len(self.anharmonic)} anharmonic terms" if self.anharmonic else "",
            "a kick" if self.kick else "",
            "a force" if self.force else "",
            "a chosen state at t = 0" if self.prepared else "",
            "" if self.start == "uncoupled" else f"start {self.start!r}",
        ]
        title = f"Junction {self.name!r}" if self.name else "Junction"
        lines = [
            f"{title}: " + ", ".join(filter(None, [f"{self.size} coordinates", *features])),
            f"Center at the temperature {self.temperature:.6g} ({label('temperature')})",
        ]
        leads = {
            "lead": [lead.title(number) for number, lead in enumerate(self.leads)],
            "kind": [
                type(lead).__name__ + ", probe" * lead.probe + ", switched" * bool(lead.switch)
                for lead in self.leads
            ],
            "temperature": [_shown_temperature(lead) for lead in self.leads],
            "band top": [
                self.scale.show_frequency(r.spectrum.cutoff) for r in self.model.reservoirs
            ],
        }
        return Summary(lines, [leads])

    def __getstate__(self) -> dict[str, Any]:
        # The cached model holds closures, which cannot be sent to another process.
        names = [*(item.name for item in dataclasses.fields(self)), "derived"]
        return {name: getattr(self, name) for name in names}

    @property
    def size(self) -> int:
        """N, the number of coordinates of the center."""
        return int(self.force_constants.shape[0])

    @property
    def prepared(self) -> bool:
        """Whether the center starts with a chosen covariance or mean."""
        return self.initial_covariance is not None or self.initial_mean is not None

    @property
    def shapes(self) -> list[Callable[[float], Any]]:
        """The functions of time in the drive, the force, the switches and the temperatures."""
        driven = [
            shape
            for whole in (self.drive, self.force)
            for _, shape in (whole.terms if isinstance(whole, Drive | Force) else [(None, whole)])
        ]
        of_leads = (shape for lead in self.leads for shape in (lead.switch, lead.temperature))
        return list(filter(callable, (*driven, *of_leads)))

    @cached_property
    def bonds(self) -> tuple[tuple[int, int], ...]:
        """The pairs j < k of coordinates that a force constant or an anharmonic term joins."""
        return self.bonds_with(self.model.matrix)

    def bonds_with(self, stiffness: Matrix) -> tuple[tuple[int, int], ...]:
        """Return ``bonds`` for other force constants.

        :meta private:
        """
        terms = self.model.terms
        return bonds_of(abs(stiffness) + terms.shares @ terms.shares.T if terms else stiffness)

    @property
    def sparse(self) -> bool:
        """Whether it was given as a sparse matrix, and is too large for its results to hold ρ."""
        return is_sparse(self.force_constants) and self.model.large

    def mode_frequencies(self, unit: str | None = None) -> Array:
        """Return the rising frequencies of the center's normal modes, with the leads held still.

        Parameters
        ----------
        unit
            Of frequencies, for a junction in physical units: "THz", "meV", "cm-1" or "rad/fs".
        """
        return (
            signed_root(self.model.center.normal_modes[0])
            * self.scale.frequency
            * self.scale.frequency_factor(unit)
        )

    @property
    def automatic_pinning(self) -> float:
        """ν², which the solvers add to the mass-weighted diagonal of the center and the leads."""
        lifted = self.structure.pinning if self.structure and self.structure.lifted else 0.0
        return (lifted * unit_system(self.units).time) ** 2

    @cached_property
    def pinned_leads(self) -> tuple[Lead, ...]:
        """The leads with ``automatic_pinning``."""
        square = self.automatic_pinning
        return tuple(lead.pinned(square) for lead in self.leads) if square else self.leads

    @cached_property
    def frequency_scale(self) -> float:
        """w, half the highest band top of the leads, as √(spring/mass)."""
        return max(lead.band_top_in(unit_system(self.units)) for lead in self.pinned_leads) / 2

    @cached_property
    def scale(self) -> Units:
        """The size of the dimensionless units of ``model``, in the junction's units."""
        return unit_system(self.units).at_frequency(self.frequency_scale)

    @cached_property
    def model(self) -> Model:
        """The dimensionless, mass-weighted form that the solvers work on."""
        return dimensionless_model(self)

    def within(self, tol: float, end: float) -> "Junction":
        """Return a copy for one run alone, whose ``model`` has its leads' tails cut.

        :meta private:
        """
        return self.with_model(self.model.within(tol, end))

    def with_model(self, model: Model) -> "Junction":
        """The same with any model.

        :meta private:
        """
        if model is self.model:
            return self
        cut = copy.copy(self)
        vars(cut).update(model=model, instability=self.instability)
        return cut

    @cached_property
    def fully_coupled(self) -> Model:
        """The ``model`` with the counter-terms that come with a switch in its force constants.

        :meta private:
        """
        model = self.model
        for lead, reservoir in zip(self.leads, model.reservoirs, strict=True):
            if lead.stiffens_as_switched:
                counter_term = -reservoir.embed(reservoir.spectrum.static())
                model = dataclasses.replace(model, matrix=model.stiffness + counter_term)
        return model

    @cached_property
    def instability(self) -> str | None:
        """Which part has an imaginary mode and at what frequency, or None if all is stable."""
        reason = instability(
            self.model, self.fully_coupled, self.pinned_leads, self.scale, self.frequency_scale
        )
        if reason is None or self.structure is None or not self.model.imprecise_leads:
            return reason
        rate = (
            growth_rate(self.model, self.pinned_leads, self.frequency_scale) * self.scale.frequency
        )
        return (
            f"{reason} {pinning_remedy(math.hypot(curing_pinning(rate), self.structure.pinning))}"
        )

    def require_stable(self) -> None:
        """Raise ``InputError`` if any part of the junction has an imaginary mode.

        :meta private:
        """
        if self.instability is not None:
            raise InputError(self.instability)

    def checked_lead(self, lead: object, name: str = "lead") -> int:
        """Return the index of a lead, given by index or name; ``name`` is the argument that gave
        it.

        If the first two leads have no names, they answer to "left" and "right".

        :meta private:
        """
        if not isinstance(lead, str) or (
            lead.strip().isdecimal() and all(lead != other.name for other in self.leads)
        ):
            return checks.index(
                name,
                int(lead) if isinstance(lead, str) else lead,
                len(self.leads),
                "the junction's leads",
            )
        names = [other.name for other in self.leads]
        if len(names) > 1 and names[:2] == [None, None] and not {"left", "right"} & set(names):
            names[:2] = "left", "right"
        wanted = (
            lead
            if lead in names
            else choice(name, lead, [title or str(n) for n, title in enumerate(names)])
        )
        if names.count(wanted) > 1:
            raise InputError(f"{name} is {lead!r}, which several leads are called; give an index.")
        return names.index(wanted)

    def require_static(self, work: str) -> None:
        """Raise ``NoSteadyStateError`` if there is a switch or a drive.

        :meta private:
        """
        if self.force is not None:
            raise NoSteadyStateError(f"{work} needs a junction without a force; remove it.")
        if self.model.heated:
            raise NoSteadyStateError(
                f"{work} needs leads whose temperatures are constant. Give numbers, or ask "
                "periodic_state for a cycle."
            )
        if self.model.time_dependent:
            raise NoSteadyStateError(
                f"{work} needs a junction without a switch or a drive. Remove them, or follow the "
                "junction in time with the method 'full'."
            )

    def require_harmonic(self, work: str, remedy: str | None = None) -> None:
        """Raise ``InputError`` if there are anharmonic terms, which ``work`` would drop.

        :meta private:
        """
        if self.model.anharmonic:
            remedy = remedy or (
                "Use solve or steady_state with 'second-born', or remove them with "
                "replace(anharmonic=())."
            )
            raise InputError(
                f"{work} needs a harmonic junction, and this one has anharmonic terms. {remedy}"
            )

    def pinned(self, frequency: float, **changes: Any) -> "Junction":
        """Return a copy with frequency² added to the mass-weighted diagonal of center and leads.

        Parameters
        ----------
        frequency
            In rad/fs in physical units.
        **changes
            New values for arguments of the constructor.
        """
        square = (frequency * unit_system(self.units).time) ** 2
        return self.replace(
            force_constants=with_diagonal(self.force_constants, square * self.masses),
            leads=[lead.pinned(square) for lead in self.leads],
            **changes,
        )


def _shown_temperature(lead: Lead) -> str:
    if lead.temperature is None or lead.occupation is not None:
        return "floats" if lead.temperature is None else "not thermal"
    return f"{lead.first_temperature:.6g}" + " at first" * callable(lead.temperature)


def bonds_of(stiffness: Matrix) -> tuple[tuple[int, int], ...]:
    """Return the pairs j < k with a nonzero entry."""
    return tuple(zip(*upper_pairs(stiffness).T.tolist(), strict=True))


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
        if not is_dataclass(lead):
            raise InputError(
                f"leads[{number}] is no dataclass, so its arguments cannot be checked or replaced; "
                f"put @dataclass(frozen=True) above the class {type(lead).__name__}."
            )
    if all(lead.temperature is None for lead in leads):
        raise InputError("No lead has a temperature; give at least one lead a temperature.")
    return tuple(leads)

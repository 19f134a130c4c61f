"""A way to compute a transient: what it can treat, what it costs, and how to run it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from junction.errors import InputError, NoSteadyStateError
from junction.model import Model
from junction.numerics.arrays import Array, largest
from junction.response.steady_parts import SteadyParts
from junction.results.result import Result
from junction.runtime import checks
from junction.runtime.files import Location
from junction.runtime.limits import Cost
from junction.solving.plane_slice import PlaneSlice
from junction.solving.workload import Workload
from junction.states import formulas
from junction.states.starts import state_before
from junction.states.stationary import steady_parts_of
from junction.states.trajectory import LocalTrajectory, Trajectory
from junction.storage.code import code_digest
from junction.system import Junction

AUTO = "auto"
_INTERPRETER = Cost(0.01, 150 * 2**20)


@dataclass(frozen=True, eq=False)
class Request:
    """One run of a method; ``times`` are in the units of the model."""

    junction: Junction
    times: Array
    workload: Workload
    checkpoint: Location | None = None
    plane: PlaneSlice | None = None

    def rho_before(self, work: str) -> Array:
        """Return the dimensionless ρ before a coupled start, for ``work`` that needs all of it."""
        junction = self.junction
        if junction.model.zero_modes.size:
            raise NoSteadyStateError(
                f"{work} after start={junction.start!r} needs <uu> before t = 0, which a zero "
                "mode makes infinite. Tie the junction to the ground, as with pinning=, or use "
                "start='uncoupled'."
            )
        return formulas.dimensionless(
            state_before(junction, True, self.workload.tol).rho(), junction.frequency_scale
        )


class Style(NamedTuple):
    """How a method is drawn, in matplotlib's terms. Without a colour it gets the next free one."""

    colour: str | None = None
    dashes: Any = "--"
    width: float = 1.3
    marker: str = "."


class Method:
    """A way to solve, and the base of your own. It is taken wherever a method's name is.

    A subclass defines ``rho``, and sets the attributes that say what it can treat. The built-in
    methods replace ``run`` instead, which also gives the leads' forces, and ``work``, their cost.

    Parameters
    ----------
    name
        Shown in results and tables. By default it is that of the class.
    label
        Shown in plots. By default it is the name.
    style
        Its colour, dashes, line width and marker, or the first few of these.

    Attributes
    ----------
    exact
        It approximates nothing in the leads, and so has the exact steady state.
    anharmonic, time_dependent, coupled_starts, instantaneous_leads
        It can treat anharmonic terms; a switch or a drive; a coupled start; and leads whose
        self-energy does not vanish at infinity. Without that, such a junction is refused. With
        anharmonic terms, ρ alone gives no energy, and no current on an anharmonic bond.
    chosen_starts
        It can treat ``initial_covariance``, ``initial_mean`` and a force.
    own_noise
        It can treat a lead with an ``occupation``, or with a temperature that changes.
    options
        Which of ``step``, ``checkpoint``, ``memory``, ``samples`` and ``seed`` it takes.

    See Also
    --------
    Variant, solve, compare

    Examples
    --------
    >>> class Uncoupled(pf.Method):
    ...     def rho(self, junction, times, tol):
    ...         return pf.solve(junction, [0.0]).rho.repeat(len(times), axis=0)
    >>> pf.solve(pf.spring_chain(), [0, 10], Uncoupled()).change.energy().round(12) == 0
    array([ True,  True])
    """

    name: str = ""
    label: str = ""
    style: Style = Style()
    exact: bool = False
    anharmonic: bool = False
    time_dependent: bool = False
    coupled_starts: bool = False
    instantaneous_leads: bool = False
    chosen_starts: bool = False
    own_noise: bool = False
    options: tuple[str, ...] = ()
    local: bool = False
    """It gives values on sites and bonds in place of ρ, and needs a coupled start."""
    automatic: bool = False
    """``"auto"`` may choose it."""
    timed: bool = True
    """Its run time is that of a computation."""
    finest_tol: float = 0.0
    """Its error is at least this, whatever the ``tol``."""

    def __init__(self, name: str = "", label: str = "", style: Iterable[Any] | None = None) -> None:
        if not (isinstance(name, str) and isinstance(label, str)):
            raise InputError(f"A method's name and label are {name!r} and {label!r}; give text.")
        self.label = label or name or self.label or self.name or type(self).__name__
        self.name = name or self.name or type(self).__name__
        self.style = Style(*(self.style if style is None else style))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    def rho(self, junction: Junction, times: Array, tol: float) -> Any:
        """Return ρ as ``Result.rho`` has it, shape (times, 2N, 2N), or that and its relative error.

        After a coupled start, return its change since before t = 0.

        Parameters
        ----------
        junction
            The center with its leads.
        times
            In the junction's unit.
        tol
            The relative error that the user asks for.
        """
        raise InputError(f"The method {self.name!r} defines no rho(self, junction, times, tol).")

    def run(self, request: Request) -> Iterable[Trajectory | LocalTrajectory | Result]:
        """Give the dimensionless trajectory in consecutive pieces.

        :meta private:
        """
        junction, times = request.junction, request.times * request.junction.scale.time
        return [self.trajectory_of(self.rho(junction, times, request.workload.tol), request)]

    def trajectory_of(self, answer: Any, request: Request) -> Trajectory:
        """Check what ``rho`` returned.

        :meta private:
        """
        junction, method = request.junction, f"The method {self.name!r}"
        if junction.model.anharmonic and junction.model.coupled:
            raise InputError(
                f"{method} gives only ρ, which does not tell the state of anharmonic terms before "
                "t = 0; use start='uncoupled'."
            )
        paired = isinstance(answer, tuple | list) and len(answer) == 2 and np.isscalar(answer[1])
        rho, error = answer if paired else (answer, math.nan)
        shape = (request.times.size, *[2 * junction.size] * 2)
        try:
            rho = np.asarray(rho, complex)
        except (TypeError, ValueError):
            rho = np.zeros(0)
        if rho.shape != shape:
            raise InputError(
                f"{method} must return ρ of the shape {shape}, or that and one number, its error."
            )
        rho = formulas.dimensionless(rho, junction.frequency_scale)
        if not np.isfinite(rho).all():
            raise InputError(f"{method} returned a ρ that is not finite.")
        error = checks.non_negative(f"{method}'s error", error) if paired else error
        if largest(rho - rho.conj().mT) > np.fmax(10 * error, 1e-6) * largest(rho):
            raise InputError(f"{method} returned a ρ that is not Hermitian; ρ_ab is <φ_b φ_a>.")
        return Trajectory(rho, rho.real[:, :0], None, error)

    def plane(self, request: Request) -> tuple[Trajectory, Array]:
        """Return the diagonal, and the dimensionless P(t, t') on the request's slice.

        :meta private:
        """
        raise InputError(
            f"The method {self.name!r} has no two-time plane; use 'full', 'wb', 'wb-1', 'wb-2', "
            "'hartree' or 'second-born'."
        )

    @property
    def two_time(self) -> bool:
        """Whether it has the two-time plane."""
        return type(self).plane is not Method.plane

    def steady(self, junction: Junction, tol: float) -> SteadyParts:
        """Return the integrals of the state at t → ∞.

        :meta private:
        """
        return steady_parts_of(junction, self.settling(junction.model, "steady state"), tol)

    def settling(self, model: Model, quantity: str) -> Model:
        """Return the model to whose steady state it tends, or refuse the ``quantity``.

        :meta private:
        """
        if not self.exact:
            raise NoSteadyStateError(
                f"The method {self.name!r} has no {quantity}; follow its transient to late times."
            )
        return model

    def relaxation_time(self, model: Model, weights: Array, allowed: float) -> float | None:
        """Return when Σ weights·ρ last is ``allowed`` from its limit; None for the exact time.

        :meta private:
        """
        return None

    def evaluated_by(self, evaluation: str) -> Self:
        """Return the method with that ``evaluation``, if it has such a choice.

        :meta private:
        """
        raise InputError(
            f"evaluation applies to 'analytic' only, not to {self.name!r}; leave it out."
        )

    def fingerprint(self, junction: Junction) -> str | None:
        """Return text that changes whenever its results would, or None if that is not known.

        A sweep stores only the points of a method that has one. By default it is a digest of the
        method's code and attributes, so add to it what the method reads from a file.

        Parameters
        ----------
        junction
            The one that is to be solved.
        """
        return code_digest(self)

    def work(self, workload: Workload) -> Cost:
        """Estimate the cost of ``run`` on one core.

        :meta private:
        """
        return workload.output(3)

    def plane_work(self, workload: Workload, part: PlaneSlice) -> Cost:
        """Estimate what ``plane`` costs beyond ``run``.

        :meta private:
        """
        memory = 16.0 * math.prod(part.shape)
        return Cost(memory / 2e8, 3 * memory)

    def cost(self, workload: Workload) -> Cost:
        """Return the same with the interpreter's own.

        :meta private:
        """
        return _INTERPRETER + self.work(self.with_cut_tails(workload))

    def with_cut_tails(self, workload: Workload) -> Workload:
        """Return the workload with as much of its leads' tails as the method can tell from all.

        :meta private:
        """
        model = workload.model.within(max(workload.tol, self.finest_tol), workload.end)
        return replace(workload, model=model)

    def request_for(self, request: Request) -> Request:
        """Return the same of a request.

        :meta private:
        """
        tol, end = max(request.workload.tol, self.finest_tol), request.workload.end
        junction = request.junction.within(tol, end)
        return replace(
            request, junction=junction, workload=replace(request.workload, model=junction.model)
        )

    def obstacle(self, junction: Junction) -> str | None:
        """Return why the method cannot treat a junction, or None if it can.

        Parameters
        ----------
        junction
            The center with its leads.
        """
        model, method = junction.model, f"The method {self.name!r}"
        if model.anharmonic and not self.anharmonic:
            return (
                f"{method} is harmonic, and would drop the anharmonic terms; use 'second-born', "
                "'hartree' or 'langevin'."
            )
        if self.anharmonic and model.coupled and junction.drive and model.zero_modes.size:
            return (
                f"A drive after start={junction.start!r} needs <uu> before t = 0, which a zero "
                "mode makes infinite. Tie the junction to the ground, as with pinning=."
            )
        if model.time_dependent and not self.time_dependent:
            return (
                f"{method} cannot treat a switch or a drive; use 'full' or 'multipole' (exact), "
                "or 'wb' (wide band)."
            )
        if (junction.prepared or model.displaced) and not self.chosen_starts:
            return (
                f"{method} cannot treat initial_covariance, initial_mean or a force; use 'full' or "
                "'multipole'."
            )
        if (model.heated or any(r.occupation for r in model.reservoirs)) and not self.own_noise:
            return (
                f"{method} cannot treat an occupation or a temperature that changes; use 'full' or "
                "'multipole'."
            )
        if self.local and not model.coupled:
            return (
                f"{method} needs a coupled start, since the uncoupled one needs all of ρ; use "
                "start='equilibrium' or 'steady'."
            )
        if model.coupled and not self.coupled_starts:
            return (
                f"{method} describes a sudden coupling, and has no meaning for "
                f"start={junction.start!r}; use 'auto' (exact) or 'analytic' (wide band)."
            )
        if model.instantaneous is not None and (model.coupled or not self.instantaneous_leads):
            return (
                f"{method} cannot treat a lead whose self-energy does not vanish at infinity, as "
                "that of wide_band; use 'full', with start='uncoupled'."
            )
        return next(filter(None, (lead.spectrum.obstacle for lead in model.reservoirs)), None)

    def require_applicable(self, junction: Junction) -> None:
        """Raise ``InputError`` with the ``obstacle``, if there is one.

        :meta private:
        """
        if (obstacle := self.obstacle(junction)) is not None:
            raise InputError(obstacle)


class NamedMethod(Method):
    """A method of phonoflux, whose name says all that it computes."""

    exact = coupled_starts = chosen_starts = True

    def fingerprint(self, junction: Junction) -> str | None:
        return self.name


Methods = Mapping[str, Method]


def by_name(*methods: Method) -> dict[str, Method]:
    return {method.name: method for method in methods}

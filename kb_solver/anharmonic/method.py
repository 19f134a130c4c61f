"""Many-body self-energies as methods: your own, Hartree and second Born."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from junction.anharmonic import Terms
from junction.errors import InputError, NoSteadyStateError, warn_if_missed
from junction.model import Model
from junction.numerics.arrays import largest, read_only
from junction.response.anharmonic.correlations import sufficient_memory
from junction.response.anharmonic.hartree import hartree_parts
from junction.response.anharmonic.second_born import second_born_parts
from junction.response.steady_parts import SteadyParts
from junction.runtime import checks
from junction.runtime.limits import Cost
from junction.runtime.threads import blas_threads_for
from junction.solving.method import Request
from junction.solving.palette import BLUE, VERMILION
from junction.solving.trust import warn_if_far_from_hartree
from junction.solving.workload import Workload
from junction.storage.code import code_digest
from junction.system import Junction
from kb_solver.anharmonic import estimates
from kb_solver.anharmonic.channels import with_force_terms
from kb_solver.anharmonic.own.functions import OwnFunctions
from kb_solver.anharmonic.own.scattering import OwnScattering
from kb_solver.anharmonic.plan import Stiffened, cost
from kb_solver.anharmonic.scattering import SecondBornScattering
from kb_solver.two_time.method import TwoTimeMethod, noise_channels
from kb_solver.two_time.passes import Pass

_OWN_COST = 1.6  # of a kernel in NumPy, over that of the compiled second Born


def _on(request: Request, model: Model) -> Request:
    """Return the request with the model that is stepped in its workload."""
    return replace(request, workload=replace(request.workload, model=with_force_terms(model)))


class SelfEnergy(TwoTimeMethod):
    """The two-time equation with a self-energy that depends on P: a method of your own.

    It is one more lead on the coordinates x_b = ``vectors[b]``·q, with the correlation C_bc(t, s)
    of its force and the memory Π^R = −2 θ Im C/ħ. Both functions get arrays, and may be written in
    NumPy or compiled with numba. In physical units, times are in fs, P is in Å², C in (eV/Å)², and
    the spring in eV/Å². The junction's anharmonic terms always have their Hartree spring.

    Parameters
    ----------
    name
        Shown in results and tables.
    correlation
        C as a function of t, s and P_bc(t, s) = <x_c(s) x_b(t)>, without the means. P has the shape
        (..., r, r), t and s broadcast against it, and C has the same shape. It must obey
        C(s, t) = C(t, s)†, and be smooth in t, s and P, apart from a kink at t = s. A free mode in
        its ground state has P ∝ e^{+iω(t − s)}, and a lead that damps has a C of that sign.
    vectors
        The weights of the displacements in each x_b, shape (r, N). By default the x_b are those of
        the junction's anharmonic terms, in their order.
    spring
        A real, symmetric matrix of the shape (..., r, r), as a function of t and P(t, t).
    label
        Shown in plots. By default it is the name.
    style
        Its colour, dashes, line width and marker, or the first few of these.

    See Also
    --------
    Variant, Anharmonic, compare

    Examples
    --------
    A spring on the first site that fluctuates, in the self-consistent Born approximation:

    >>> def noise(t, s, P):
    ...     return 0.08 * np.exp(-((t - s) ** 2)) * P
    >>> mine = pf.SelfEnergy("fluctuating spring", noise, vectors=[[1, 0]])
    >>> dimer = pf.spring_chain(2, 1, 0.5)
    >>> bool(pf.solve(dimer, [6], mine, 1e-4).energy()[0] > pf.solve(dimer, [6]).energy()[0])
    True
    """

    anharmonic = own_noise = True
    exact = coupled_starts = False

    def __init__(
        self,
        name: str,
        correlation: Callable[..., ArrayLike] | None = None,
        vectors: ArrayLike | None = None,
        spring: Callable[..., ArrayLike] | None = None,
        *,
        label: str = "",
        style: Iterable[Any] | None = None,
    ) -> None:
        super().__init__(name, label, style)
        for field, function, of in (("correlation", correlation, "t, s"), ("spring", spring, "t")):
            if function is not None and not callable(function):
                raise InputError(
                    f"{field} is {function!r}; give a function of {of} and P, or None."
                )
        self.correlation, self.spring, self.vectors = correlation, spring, None
        if vectors is not None:
            self.vectors = rows = read_only(np.atleast_2d(checks.array("vectors", vectors)).copy())
            if rows.ndim != 2 or not (rows.size and rows.any(axis=1).all()):
                raise InputError(
                    f"vectors is {vectors!r}; give one row of weights for each coordinate x_b, "
                    "like [[1, 0]], and no row of zeros."
                )
        if correlation is not None:
            self.options = (*self.options, "memory")

    @property
    def _beyond_hartree(self) -> bool:
        return self.correlation is not None or self.spring is not None

    def _functions(self, junction: Junction) -> OwnFunctions:
        return OwnFunctions(self.name, self.correlation, self.spring, self.vectors, junction)

    def stepped(self, request: Request) -> Pass:
        channels = noise_channels(request, request.junction.model)
        last = self._stepped(channels.request(request))
        return replace(last, trajectory=channels.folded(last.trajectory, request.times))

    def _stepped(self, request: Request) -> Pass:
        if not self._beyond_hartree:
            request = _on(request, request.junction.model)
            problem = estimates.problem_of(request, None, self.name)
            return estimates.solved(problem, request, self.name)
        own, workload = self._functions(request.junction), request.workload
        own.check(workload.end)
        request = _on(request, own.model)
        name = f"own {self.name} {workload.memory!r} {own.places}"
        fastest = 0.0 if workload.step else own.fastest_rate(workload.end, workload.tol)
        problem = replace(
            estimates.problem_of(request, OwnScattering(own, request.workload), name),
            collision_terms=Stiffened(least_frequency=fastest),
            terms=request.junction.model.terms,
            signals=own.near_diagonal,
        )
        last = estimates.solved(problem, request, name, own.everywhere)
        # An unknown kernel may come back at any lag, so a cut is compared with none.
        return estimates.with_error_of_cut(last, problem, request, math.inf)

    def work(self, workload: Workload) -> Cost:
        model = workload.model
        if self.vectors is not None:
            vectors = self.vectors.T / np.linalg.norm(self.vectors, axis=1)
            own = Terms(vectors, vectors**2, *np.zeros((2, len(self.vectors))))
            terms = model.terms.followed_by(own) if model.terms else own
            workload = replace(workload, model=replace(model, terms=terms))
        plain = cost(self._beyond_hartree, replace(workload, memory=None))
        return Cost(plain.seconds * (_OWN_COST if self._beyond_hartree else 1.0), plain.memory)

    def obstacle(self, junction: Junction) -> str | None:
        if junction.model.coupled and not self.coupled_starts:
            return (
                f"The self-energy {self.name!r} has no stationary state to begin in, as "
                f"start={junction.start!r} needs; use start='uncoupled'."
            )
        if junction.start == "steady" and any(lead.occupation for lead in junction.leads):
            return f"The method {self.name!r} has no steady start with an occupation; use another."
        if self.vectors is None and self._beyond_hartree and not junction.anharmonic:
            return (
                f"The self-energy {self.name!r} has no vectors, and the junction no anharmonic "
                "terms for it to act on; give one or the other."
            )
        if self.vectors is not None and self.vectors.shape[1] != junction.size:
            return (
                f"The vectors of {self.name!r} have {self.vectors.shape[1]} entries each; give one "
                f"for each of the center's {junction.size} coordinates."
            )
        return super().obstacle(junction)

    def fingerprint(self, junction: Junction) -> str | None:
        if not self._beyond_hartree:
            return self.name
        # Compiled code keeps the globals that it was compiled with, so values count too.
        values = self._functions(junction).everywhere(np.linspace(0.3, 40, 9))
        code = code_digest(self.correlation, self.spring, self.vectors, values.astype(np.float32))
        return code and f"{self.name} {code}"


class Hartree(SelfEnergy):
    """The self-energy with nothing beyond the springs, whose stationary state is known too."""

    exact = coupled_starts = True

    def steady(self, junction: Junction, tol: float) -> SteadyParts:
        if any(lead.occupation for lead in junction.leads):
            raise NoSteadyStateError(
                f"The method {self.name!r} has no steady state with an occupation; follow its "
                "transient to late times."
            )
        with blas_threads_for(junction.size), np.errstate(over="ignore", invalid="ignore"):
            parts = self._stationary(junction, tol)
        warn_if_missed(f"The steady state of {self.name!r}", parts.error, tol)
        return parts

    def _stationary(self, junction: Junction, tol: float) -> SteadyParts:
        return hartree_parts(junction.model, tol, junction.scale)


class SecondBorn(Hartree):
    """Its C is compiled, and depends on the means as well."""

    options, automatic = (*Hartree.options, "memory"), True

    def _stepped(self, request: Request) -> Pass:
        request = _on(request, request.junction.model)
        workload, model, unit = (
            request.workload,
            request.workload.model,
            request.junction.scale.time,
        )
        scattering, memory = SecondBornScattering(model.all_terms), workload.memory
        if model.coupled and not model.anharmonic:
            memory = 0.0
        elif model.coupled and memory is None:
            memory = sufficient_memory(
                model.earlier, workload.tol * estimates.START_SHARE, workload.end
            )
            cost(True, replace(workload, memory=memory)).require(
                f"Its past, with a memory of {memory * unit:.3g},", "Give a shorter memory."
            )
        request = replace(request, workload=replace(workload, memory=memory or None))
        name = f"{self.name} {memory!r}"
        problem = estimates.problem_of(request, None if memory == 0 else scattering, name)
        last = estimates.beside_hartree(problem, request, name)
        if model.coupled and memory:
            last.trajectory.details["memory"] = memory * unit
        return estimates.with_error_of_cut(last, problem, request)

    def work(self, workload: Workload) -> Cost:
        return cost(True, workload)

    def _stationary(self, junction: Junction, tol: float) -> SteadyParts:
        if not (model := junction.model).anharmonic:
            return super()._stationary(junction, tol)
        parts, distance = second_born_parts(model, tol), math.inf
        with suppress(NoSteadyStateError):
            hartree = super()._stationary(junction, 1e-3)
            settled = (slice(model.size * bool(model.zero_modes.size), None),) * 2
            distance = largest((parts.rho - hartree.rho)[settled]) / largest(parts.rho[settled])
        warn_if_far_from_hartree(distance)
        return replace(parts, hartree_distance=distance)


HARTREE = Hartree("hartree", label="Hartree", style=(BLUE, (0, (5, 2)), 1.3, "<"))
SECOND_BORN = SecondBorn("second-born", label="Second Born", style=(VERMILION, "-", 1.6, ">"))

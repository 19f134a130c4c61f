"""The harmonic two-time methods: Full, and its variants with other leads or collision terms."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from junction.auxiliary.displacement import displaced
from junction.auxiliary.heating import heated
from junction.errors import InputError, NoSteadyStateError, choice
from junction.leads.base import Lead
from junction.leads.wide_band import wide_band
from junction.model import ZERO_MODE, Model
from junction.runtime.limits import Cost
from junction.solving.method import Request
from junction.solving.palette import BLACK, BLUE, GREEN, PURPLE
from junction.solving.workload import Workload
from junction.storage.description import fingerprint
from junction.system import Junction
from kb_solver.two_time.collisions import CollisionTerms, Convolution, LocalMemory
from kb_solver.two_time.correlations import with_correlations
from kb_solver.two_time.driver import integrate
from kb_solver.two_time.method import TwoTimeMethod, harmonic_cost, noise_channels, resumable
from kb_solver.two_time.passes import Pass, Problem

_MEMORIES = {"convolution": Convolution(), "local": LocalMemory()}


class Variant(TwoTimeMethod):
    """The two-time equation with other leads or other collision terms: a method of your own.

    WB is ``Variant("wb", lead=wide_band)``. WB-1 adds ``source="effective"``, and WB-2
    ``memory="local"``. Both replacements together give the closed formula.

    Parameters
    ----------
    name
        Shown in results and tables.
    lead
        A function from a lead to the lead whose self-energy is to stand for it. The temperature,
        the switch and the counter-term stay those of the junction's own.
    memory
        "convolution", or "local" for Λ₀ P_u + γ P_p.
    source
        "exact", or "effective" for the D^A of Ω_eff.
    label
        Shown in plots. By default it is the name.
    style
        Its colour, dashes, line width and marker, or the first few of these.

    See Also
    --------
    wide_band, Method, compare

    Examples
    --------
    >>> mine = pf.Variant("local memory", memory="local")
    >>> dimer = pf.spring_chain(2, k_center=1 / 3, k_coupling=1 / 4)
    >>> list(pf.compare(dimer, np.linspace(0, 10, 11), ["wb-2", mine]))
    ['wb-2', 'local memory']
    """

    instantaneous_leads = own_noise = True

    def __init__(
        self,
        name: str,
        lead: Callable[[Lead], Lead] | None = None,
        memory: str = "convolution",
        source: str = "exact",
        *,
        label: str = "",
        style: Iterable[Any] | None = None,
    ) -> None:
        super().__init__(name, label, style)
        if lead is not None and not callable(lead):
            raise InputError(f"lead is {lead!r}; give a function from a lead to a lead, or None.")
        self.lead, self.memory = lead, choice("memory", memory, _MEMORIES)
        self.source = choice("source", source, ["exact", "effective"])
        self._terms = CollisionTerms(_MEMORIES[self.memory], self.source == "effective")
        # Both replacements assume constant Λ₀ and γ.
        self.time_dependent = self._terms == CollisionTerms()
        self.exact = self.coupled_starts = self.time_dependent and lead is None

    def _model(self, model: Model) -> Model:
        return model if self.lead is None else model.with_leads(self.lead)

    def _stepped_model(self, workload: Workload) -> Model:
        model = self._model(workload.model)
        return model if self.lead is None else model.within(workload.tol, workload.end)

    def stepped(self, request: Request) -> Pass:
        model, local = (
            self._stepped_model(request.workload),
            isinstance(self._terms.memory, LocalMemory),
        )
        times, tol = request.times, request.workload.tol
        if self.exact and request.plane is None:  # a classical force, which can be added afterwards
            last = self._connected(request, model)
            (trajectory,) = heated([last.trajectory], model, times, tol)
        else:
            channels = noise_channels(request, model)
            last = self._connected(request, channels.model)
            trajectory = channels.folded(last.trajectory, times)
        return replace(last, trajectory=displaced(trajectory, model, times, tol, local))

    def _connected(self, request: Request, model: Model) -> Pass:
        name = self.fingerprint(request.junction) if request.checkpoint else self.name
        # A drive acts on all of the state before t = 0, and the plane shows all of it.
        if not (model.coupled and (request.plane or model.drive is not None)):
            problem = Problem(model, self._terms, request.times, request.plane)
            last = integrate(resumable(problem, request, name), request)
            return replace(last, trajectory=replace(last.trajectory, model=model))
        if request.plane and request.junction.model.heated:
            raise InputError(
                f"After a coupled start, {self.name!r} has no plane with a temperature that "
                "changes; use 'hartree', which is exact without anharmonic terms."
            )
        rho = request.rho_before("The two-time plane" if request.plane else "A drive")
        problem = Problem(model.uncoupled, self._terms, request.times, request.plane)
        half = replace(request, workload=replace(request.workload, tol=request.workload.tol / 2))
        return with_correlations(integrate(resumable(problem, half, name), half), request, rho)

    def work(self, workload: Workload) -> Cost:
        return harmonic_cost(self._terms, replace(workload, model=self._stepped_model(workload)))

    def settling(self, model: Model, quantity: str) -> Model:
        if not self.exact:
            raise NoSteadyStateError(
                f"The method {self.name!r} has no {quantity}: it is only defined by stepping in "
                "time, and the cut-off gives 'wb' an undamped pole. Use 'analytic' or 'full'."
            )
        return model

    def obstacle(self, junction: Junction) -> str | None:
        if obstacle := super().obstacle(junction):
            return obstacle
        if junction.model.heated and not self.time_dependent:
            return f"The method {self.name!r} cannot treat a temperature that changes; use 'wb'."
        try:
            model = self._model(junction.model)
            if not self.time_dependent:
                model.require_friction()
        except InputError as error:
            return str(error)
        if self.lead is not None and _destabilises(model, junction.model):
            return (
                f"The leads of {self.name!r} make the junction unstable: K + Λ₀ has a negative "
                "eigenvalue with them. Weaken their coupling."
            )
        return None

    def fingerprint(self, junction: Junction) -> str:
        if any(vars(self) == vars(known) for known in PAPER_VARIANTS):
            return self.name
        leads = self._model(junction.model).reservoirs
        return f"{self.name} {self.memory} {self.source} {fingerprint(junction, leads)}"


def _destabilises(changed: Model, model: Model) -> bool:
    new, old = (one.contact_self_energies(0) for one in (changed, model))
    if all(map(np.array_equal, new, old)):
        return False
    lowest = -ZERO_MODE * model.center.highest_square
    return model.center.lies_above(old, lowest) and not changed.center.lies_above(new, lowest)


FULL = Variant("full", label="Full", style=(BLACK, "-", 2.0, "o"))
FULL.automatic = True
WB = Variant("wb", wide_band, label="WB", style=(GREEN, (0, (6, 2)), 1.3, "s"))
WB_1 = Variant("wb-1", wide_band, source="effective", label="WB-1", style=(BLUE, "-.", 1.3, "^"))
WB_2 = Variant("wb-2", wide_band, "local", label="WB-2", style=(PURPLE, (0, (2, 1.2)), 1.5, "v"))
PAPER_VARIANTS = FULL, WB, WB_1, WB_2

"""What all two-time methods share: their checkpoint, their run and their cost."""

from collections.abc import Callable
from dataclasses import replace

from junction.errors import InputError
from junction.model import Model
from junction.numerics.arrays import Array
from junction.runtime.limits import OPERATIONS_PER_SECOND, Cost
from junction.solving.method import NamedMethod, Request
from junction.solving.noise_channels import NoiseChannels
from junction.solving.plane_slice import PlaneSlice
from junction.solving.workload import Workload, displacement_cost, heating_cost, propagation_cost
from junction.states.trajectory import Trajectory
from junction.storage.description import fingerprint
from kb_solver.two_time.checkpoint import Checkpoint
from kb_solver.two_time.collisions import CollisionTerms
from kb_solver.two_time.driver import REFINEMENT, first_phase
from kb_solver.two_time.mesh import Changes, crowding
from kb_solver.two_time.panel import NODES
from kb_solver.two_time.passes import FIT_REACH, Pass, Problem


class TwoTimeMethod(NamedMethod):
    """A method that steps the two-time equation."""

    time_dependent = True
    options: tuple[str, ...] = ("step", "checkpoint")

    def stepped(self, request: Request) -> Pass:
        """Return the last pass.

        :meta private:
        """
        raise NotImplementedError

    def run(self, request: Request) -> list[Trajectory]:
        return [self.stepped(request).trajectory]

    def plane(self, request: Request) -> tuple[Trajectory, Array]:
        last = self.stepped(request)
        assert last.plane is not None
        return last.trajectory, last.plane

    def plane_work(self, workload: Workload, part: PlaneSlice) -> Cost:
        size, channels = workload.model.phase_shape
        columns, width = 2.0 * part.columns.size * part.entries.size, NODES * channels
        state = size + 2 * channels * workload.exponentials(FIT_REACH * workload.end, shared=True)
        steps = columns / 2 * panel_count(CollisionTerms(), workload)
        operations = steps * (4 * (width + size) ** 2 + 100 * state)
        stepping = Cost(
            operations / OPERATIONS_PER_SECOND, 8 * columns * (2 * state + 6 * (width + size))
        )
        return super().plane_work(workload, part) + stepping


def identity(request: Request, name: str) -> str:
    """Return what a checkpoint of this run is known by."""
    workload = request.workload
    return f"{fingerprint(request.junction)} {name} {workload.tol!r} {workload.step!r}"


def resumable(
    problem: Problem,
    request: Request,
    name: str,
    earlier_identity: str = "",
    signals: Callable[[Array], Array] | None = None,
) -> Problem:
    """Give a problem the request's checkpoint, if it has one.

    The ``name``, and the ``signals`` of any function of the user's, tell that from others.
    """
    if request.checkpoint is None:
        return problem
    known_as, functions = identity(request, name), Changes(request.junction.model, signals)
    saved = Checkpoint(request.checkpoint, known_as, functions, problem.end, earlier_identity)
    return replace(problem, checkpoint=saved)


def noise_channels(request: Request, model: Model) -> NoiseChannels:
    """Return the changing temperatures as channels, which depend on the end of the run."""
    if model.heated and request.checkpoint is not None:
        raise InputError(
            "With a temperature that changes, only 'full' takes a checkpoint; leave that out."
        )
    return NoiseChannels(model, request.workload.end, request.workload.tol)


def panel_count(collision_terms: CollisionTerms, workload: Workload) -> float:
    """Estimate the panels of the last pass."""
    model = workload.model
    frequency = collision_terms.top_frequency(model)
    phase = first_phase(model, workload.tol)
    length = NODES * workload.step if workload.step else phase / frequency / REFINEMENT
    if not workload.step and workload.end > 0:
        length /= crowding(Changes(model), workload.end, frequency, phase, workload.tol / 30)
    return workload.end / length + 1 + 2 * model.kink_count(workload.end)


def harmonic_cost(collision_terms: CollisionTerms, workload: Workload) -> Cost:
    model = workload.model
    size, channels = model.phase_shape
    panels = panel_count(collision_terms, workload)
    terms = 2 * workload.exponentials(FIT_REACH * workload.end, shared=True)
    width = channels * NODES
    widest = max(lead.contacts.shape[1] for lead in model.reservoirs)
    column = 2 * ((2 * width + size) * (width + size) + terms * (width * (2 + widest) + size))
    sums = 2 * channels * terms * column
    triangle = (
        3e6 + 20 * size**3 + 1e3 * width**2 * (size + channels) + 1e3 * terms * width * channels
    )
    set_up = 2e8 + 4e3 * size**3 + 200 * width**3
    operations = panels * (sums + triangle + model.time_dependent * set_up / 6) + set_up
    operations += workload.points * (12 * size**3 + 200 * size**2)
    memory = (
        channels * (terms + 4 * width) * 16 * (size + channels * terms) + 3e3 * (width + size) ** 2
    )
    work = Cost(1.8 * operations / OPERATIONS_PER_SECOND, memory + 150 * panels)
    samples = workload.lead_samples(30 * FIT_REACH * workload.end + 600)
    if model.coupled and model.drive is not None:
        work += propagation_cost(workload)
    return (
        work + samples + workload.output(4) + displacement_cost(workload) + heating_cost(workload)
    )

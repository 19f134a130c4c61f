"""What a solver package says about each of its methods."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.results.trajectory import Trajectory
from junction.runtime.files import Location
from junction.runtime.limits import Cost
from junction.solving.workload import Workload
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


@dataclass(frozen=True)
class Method:
    """A way to compute a transient: what it can treat, what it costs, and how to run it."""

    name: str
    label: str
    """As the paper and the figures call it."""
    run: Callable[[Request], Iterable[Trajectory]] = field(repr=False)
    """Gives the trajectory in consecutive pieces."""
    work: Callable[[Workload], Cost] = field(repr=False)
    exact: bool = False
    two_time: bool = False
    time_dependent: bool = False

    def cost(self, workload: Workload) -> Cost:
        """Return the cost on one core."""
        return _INTERPRETER + self.work(workload)

    def obstacle(self, junction: Junction) -> str | None:
        """Return why the method cannot treat the junction, or None if it can."""
        if junction.model.time_dependent and not self.time_dependent:
            return (
                f"The method {self.name!r} cannot treat a switch or a drive; use 'full' (exact) "
                "or 'wb' (wide band)."
            )
        for number, reservoir in enumerate(() if self.exact else junction.model.reservoirs):
            try:
                reservoir.spectrum.friction()
            except InputError as error:
                return f"leads[{number}]: {error}"
        return None

    def require_applicable(self, junction: Junction) -> None:
        obstacle = self.obstacle(junction)
        if obstacle is not None:
            raise InputError(obstacle)


Methods = Mapping[str, Method]

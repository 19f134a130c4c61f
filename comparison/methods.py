"""The methods by name, and what each can treat."""

from dataclasses import dataclass

from junction import checks
from junction.errors import InputError
from junction.system import Junction

AUTO = "auto"


@dataclass(frozen=True)
class Method:
    name: str
    label: str
    """As the paper and the figures call it."""
    exact: bool = False
    two_time: bool = False
    time_dependent: bool = False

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


METHODS = {
    method.name: method
    for method in (
        Method("full", "Full", exact=True, two_time=True, time_dependent=True),
        Method("wb", "WB", two_time=True, time_dependent=True),
        Method("wb-1", "WB-1", two_time=True),
        Method("wb-2", "WB-2", two_time=True),
        Method("analytic", "Analytic"),
        Method("analytic-slip", "Analytic with slip"),
        Method("multipole", "Multipole", exact=True),
        Method("one-time", "One-time", exact=True),
    )
}

PAPER_METHODS = ("full", "wb", "wb-1", "wb-2", "analytic")


def method_name(name: object) -> str:
    """Return the usual spelling of a method's name, or of ``"auto"``."""
    return checks.choice("method", name, [*METHODS, AUTO])

"""The methods by name. The table only maps names to objects."""

from analytic.multipole.evolution import MULTIPOLE
from analytic.wide_band.formula import ANALYTIC, ANALYTIC_SLIP
from junction.solving.function_method import method_among
from junction.solving.method import AUTO, Method, by_name
from kb_solver.anharmonic.method import HARTREE, SECOND_BORN
from kb_solver.langevin.method import LANGEVIN
from kb_solver.one_time.method import ONE_TIME
from kb_solver.sparse.method import SPARSE
from kb_solver.two_time.variants import PAPER_VARIANTS

METHODS = by_name(
    *PAPER_VARIANTS,
    ANALYTIC,
    ANALYTIC_SLIP,
    MULTIPOLE,
    ONE_TIME,
    SPARSE,
    HARTREE,
    SECOND_BORN,
    LANGEVIN,
)
PAPER_METHODS = tuple(method.name for method in (*PAPER_VARIANTS, ANALYTIC))
ANHARMONIC_METHODS = tuple(method.name for method in (SECOND_BORN, HARTREE, LANGEVIN))


def method_of(method: object, field: str = "method") -> Method | None:
    """Return the object, or the one that a name spells; None stands for ``"auto"``."""
    return method_among(METHODS, method, field)


def method_name(method: object) -> str:
    """Return the usual spelling of a method's name, or of ``"auto"``."""
    return AUTO if (known := method_of(method)) is None else known.name

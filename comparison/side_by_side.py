"""Runs several methods on one junction, and measures each against Full."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from operator import methodcaller

import numpy as np
from numpy.typing import ArrayLike

from comparison.methods.table import (
    ANHARMONIC_METHODS,
    METHODS,
    PAPER_METHODS,
    method_of,
)
from comparison.methods.transient import solve
from junction.console import printable
from junction.errors import AccuracyError, InputError, PhonofluxWarning, choice, ignoring
from junction.numerics.arrays import Array, largest
from junction.results.result import Result
from junction.runtime.display import Summary
from junction.runtime.progress import track
from junction.solving.choosing import default_method
from junction.solving.method import AUTO, Method
from junction.states import formulas
from junction.system import Junction, checked_junction


@dataclass(frozen=True)
class Distance:
    """The size of a difference over time: its maximum, root mean square and last value."""

    maximum: float
    rms: float
    final: float

    @classmethod
    def of(cls, difference: Array) -> "Distance":
        sizes = np.abs(difference)
        return cls(largest(sizes), float(np.sqrt(np.mean(sizes**2))), float(sizes[-1]))


@dataclass(frozen=True, eq=False)
class Comparison(Mapping[str, Result]):
    """The result of each method by name. Printing it gives the table.

    Attributes
    ----------
    results
        The ``Result`` of each method.
    quantity
        What ``curves`` holds and ``distances`` measures: a bond's current, or the energy.
    curves
        The compared quantity of each method, shape (times,).
    distances
        How far each curve is from that of the reference.
    rho_distances
        The largest difference of the dimensionless ρ to the reference's, relative to its largest
        entry. It is NaN for a method without ρ.
    seconds
        Run times.
    left_out
        Those of the default methods that do not apply.
    reference
        The name of the method that the others are compared with.
    methods
        The ``Method`` behind each name, and behind the reference.
    """

    results: dict[str, Result]
    quantity: str
    curves: dict[str, Array]
    distances: dict[str, Distance]
    rho_distances: dict[str, float]
    seconds: dict[str, float]
    left_out: list[str]
    reference: str = "full"
    methods: Mapping[str, Method] = field(default_factory=dict)

    def method(self, name: str) -> Method:
        """Return the one of that name, with its label and its style.

        Parameters
        ----------
        name
            A key of this comparison, or its ``reference``.
        """
        known = {**METHODS, **getattr(self, "methods", {})}  # an old pickle has none of its own
        return known[name] if name in known else METHODS[self[name].method]

    def __getitem__(self, method: str) -> Result:
        return self.results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    @property
    def unit(self) -> str:
        """The unit of ``quantity``."""
        units = next(iter(self.values())).units
        return units.label("energy" if self.quantity.startswith("energy") else "power")

    def table(self) -> str:
        """Return the distances to Full and the run times as text."""
        lines = [
            f"Distance to {self.method(self.reference).label or self.reference} in "
            f"{self.quantity} ({self.unit}), and "
            "in ρ (relative)",
            f"{'method':<14}{'maximum':>11}{'rms':>11}{'final':>11}{'ρ':>11}{'time (s)':>11}",
        ]
        for name, gap in self.distances.items():
            numbers = (gap.maximum, gap.rms, gap.final, self.rho_distances[name])
            cells = "".join(f"{value:>11.3e}" for value in numbers)
            lines.append(f"{name:<14}{cells}{self.seconds[name]:>11.3f}")
        if self.left_out:
            lines.append(
                f"Left out, since they cannot treat this junction: {', '.join(self.left_out)}"
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return printable(self.table())

    def _repr_html_(self) -> str:
        gaps = self.distances.values()
        columns = {
            "method": list(self.distances),
            **{name: [getattr(gap, name) for gap in gaps] for name in ("maximum", "rms", "final")},
            "ρ": list(self.rho_distances.values()),
            "time (s)": list(self.seconds.values()),
        }
        lines = self.table().splitlines()
        return Summary([lines[0], *lines[2 + len(gaps) :]], [columns]).html()


def compare(
    junction: Junction,
    times: ArrayLike,
    methods: Sequence[str | Method] | None = None,
    tol: float = 1e-6,
    bond: tuple[int, int] | None = None,
    reference: str | Method | None = None,
) -> Comparison:
    """Run ``methods``, by default those of the paper's five that apply, and Full as the reference.

    With anharmonic terms the default is their three methods, and second Born the reference.
    Distances are those of the current on ``bond``: by default the middle one of the center's
    bonds, the flow through the middle if it has atoms, or the energy if it has no bond.

    Parameters
    ----------
    junction
        The center with its leads.
    times
        Increasing times from 0 on, in fs in physical units. Text like "2 ps" works too.
    methods
        Names, or ``Method`` objects of your own. By default they are those of the paper's five that
        apply.
    tol
        The relative error to reach.
    bond
        Two coordinates, whose current is compared.
    reference
        The method to compare with. A cheaper exact one saves the time of Full.

    See Also
    --------
    solve, Variant, Method, plot_comparison

    Examples
    --------
    >>> dimer = pf.spring_chain(2, k_center=1 / 3, k_coupling=1 / 4)
    >>> list(pf.compare(dimer, np.linspace(0, 10, 21), ["full", "wb", "analytic"]))
    ['full', 'wb', 'analytic']
    """
    checked_junction(junction)
    left_out, standard = [], reference_method(junction, reference)
    if methods is None:
        usual = ANHARMONIC_METHODS if junction.model.anharmonic else PAPER_METHODS
        left_out = [name for name in usual if METHODS[name].obstacle(junction)]
        methods = [name for name in usual if name not in left_out] or [standard]
    asked = [
        method_of(one) for one in ([methods] if isinstance(methods, str | Method) else methods)
    ]
    if not asked:
        raise InputError("methods is empty; name at least one, like ['full', 'analytic'].")
    chosen: dict[str, Method | None] = {}
    for method in (standard, *asked):
        if chosen.setdefault(name := method.name if method else AUTO, method) is not method:
            raise InputError(f"Two methods are called {name!r}; give each a name of its own.")
    names, reference = (
        list(dict.fromkeys(one.name if one else AUTO for one in asked)),
        standard.name,
    )
    for method in filter(None, asked):
        method.require_applicable(junction)
    if bond is not None:
        bond = formulas.checked_pair(junction.size, bond)
    elif junction.bonds and junction.structure is None:
        bond = junction.bonds[(len(junction.bonds) - 1) // 2]

    # Loading the compiled kernels is no method's time, and this run is no result.
    with ignoring(PhonofluxWarning), suppress(AccuracyError):
        solve(junction, [1e-3 * junction.scale.time * junction.model.coupled], standard, 1e-2)
    results, seconds = {}, {}
    for name in track(list(chosen), "methods"):
        began = time.perf_counter()
        results[name] = solve(junction, times, chosen[name] or AUTO, tol)
        seconds[name] = time.perf_counter() - began

    quantity = "current_middle" if junction.structure else "energy"
    observable: Callable[[Result], Array] = (
        Result.middle_current if junction.structure else Result.energy
    )
    if bond is not None:
        quantity, observable = f"current_{bond[0]}_{bond[1]}", methodcaller("current", *bond)
    shown = results
    if junction.model.coupled:  # changes exist with zero modes too
        shown, quantity = (
            {name: result.change for name, result in results.items()},
            f"{quantity}_change",
        )
    curves = {name: observable(result) for name, result in shown.items()}

    def rho_distance(result: Result) -> float:
        pair = result, shown[reference]
        if not all(method.holds("rho") for method in pair):
            return float("nan")
        rho, exact = (
            formulas.dimensionless(method.rho, junction.frequency_scale) for method in pair
        )
        return largest(rho - exact) / (largest(exact) or 1.0)

    return Comparison(
        {name: results[name] for name in names},
        quantity,
        {name: curves[name] for name in names},
        {name: Distance.of(curves[name] - curves[reference]) for name in names},
        {name: rho_distance(shown[name]) for name in names},
        {name: seconds[name] for name in names},
        left_out,
        reference,
        {name: method for name, method in chosen.items() if method},
    )


def reference_method(junction: Junction, given: str | Method | None = None) -> Method:
    if given is None:
        return default_method(METHODS, junction)
    return method_of(given, "reference") or METHODS[choice("reference", given, METHODS)]

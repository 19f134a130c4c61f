"""Runs several methods on one junction, and measures each against Full."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from comparison.methods import METHODS, PAPER_METHODS, method_name
from comparison.transient import solve
from junction import observables
from junction.arrays import Array, largest
from junction.errors import InputError
from junction.progress import track
from junction.result import Result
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
    quantity
        What ``curves`` holds and ``distances`` measures: a bond's current, or the energy.
    rho_distances
        The largest difference of the dimensionless ρ to Full's, relative to its largest entry.
    seconds
        Run times.
    """

    results: dict[str, Result]
    quantity: str
    curves: dict[str, Array]
    distances: dict[str, Distance]
    rho_distances: dict[str, float]
    seconds: dict[str, float]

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
        return units.label("energy" if self.quantity == "energy" else "power")

    def table(self) -> str:
        """Return the distances to Full and the run times as text."""
        lines = [
            f"Distance to Full in {self.quantity} ({self.unit}), and in ρ (relative)",
            f"{'method':<14}{'maximum':>11}{'rms':>11}{'final':>11}{'ρ':>11}{'time (s)':>11}",
        ]
        for name, gap in self.distances.items():
            numbers = (gap.maximum, gap.rms, gap.final, self.rho_distances[name])
            cells = "".join(f"{value:>11.3e}" for value in numbers)
            lines.append(f"{name:<14}{cells}{self.seconds[name]:>11.3f}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.table()


def compare(
    junction: Junction,
    times: ArrayLike,
    methods: Sequence[str] | None = None,
    tol: float = 1e-6,
    bond: tuple[int, int] | None = None,
) -> Comparison:
    """Run ``methods``, by default those of the paper's five that apply, and Full as the reference.

    Distances are those of the current on ``bond``: by default the middle one of the center's
    bonds, or the energy if it has none.
    """
    checked_junction(junction)
    if methods is None:
        methods = [name for name in PAPER_METHODS if METHODS[name].obstacle(junction) is None]
    names = list(
        dict.fromkeys(map(method_name, [methods] if isinstance(methods, str) else methods))
    )
    if not names:
        raise InputError("methods is empty; name at least one, like ['full', 'analytic'].")
    for name in METHODS.keys() & names:
        METHODS[name].require_applicable(junction)
    if bond is not None and np.shape(bond) != (2,):
        raise InputError(f"bond is {bond!r}; give a pair of coordinates, like (0, 1).")
    if bond is not None:
        bond = observables.checked_bond(junction.size, *bond)
    elif junction.bonds:
        bond = junction.bonds[(len(junction.bonds) - 1) // 2]

    solve(junction, [0.0], "full", 1e-2)  # loads the compiled kernels, which is no method's time
    results, seconds = {}, {}
    for name in track(list(dict.fromkeys(["full", *names])), "methods"):
        began = time.perf_counter()
        results[name] = solve(junction, times, name, tol)
        seconds[name] = time.perf_counter() - began

    curves = {name: r.energy() if bond is None else r.current(*bond) for name, r in results.items()}
    exact = observables.dimensionless(results["full"].rho, junction.frequency_scale)

    def rho_distance(result: Result) -> float:
        rho = observables.dimensionless(result.rho, junction.frequency_scale)
        return largest(rho - exact) / largest(exact)

    return Comparison(
        {name: results[name] for name in names},
        "energy" if bond is None else f"current_{bond[0]}_{bond[1]}",
        {name: curves[name] for name in names},
        {name: Distance.of(curves[name] - curves["full"]) for name in names},
        {name: rho_distance(results[name]) for name in names},
        {name: seconds[name] for name in names},
    )

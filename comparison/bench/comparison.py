"""The results of several methods, with their distances to a reference."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from comparison.bench import measures
from comparison.methods.table import METHODS
from junction import upward
from junction.console import printable
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.results.result import Result
from junction.runtime.display import Summary
from junction.runtime.files import Location, csv_text, write_text
from junction.solving.method import Method

_HEADINGS = "maximum", "rms", "final", "ρ", "commutator", "1st law", "2nd law", "time (s)"


@dataclass(frozen=True)
class Distance:
    """The size of a difference over time: its maximum, root mean square and last value."""

    maximum: float
    rms: float
    final: float

    @classmethod
    def of(cls, difference: Array) -> "Distance":
        sizes = np.abs(np.atleast_1d(difference))
        return cls(largest(sizes), float(np.sqrt(np.mean(sizes**2))), largest(sizes[-1:]))


@dataclass(frozen=True, eq=False)
class Comparison(Mapping[str, Result]):
    """The result of each method by name. Printing it gives the table.

    Attributes
    ----------
    results
        The ``Result`` of each method.
    quantity
        What ``curves`` holds and ``distances`` measures, such as a bond's current.
    curves
        The compared quantity of each method, usually of the shape (times,).
    distances
        How far each curve is from that of the reference.
    rho_distances
        The largest difference of the dimensionless ρ to the reference's, relative to its largest
        entry. It is NaN for a method without a ρ of that size.
    seconds
        Run times; NaN for a stored result.
    left_out
        Those of the default methods that do not apply.
    reference
        The name of the method that the others are compared with.
    methods
        The ``Method`` behind each name, and behind the reference.
    commutator_errors
        The largest ``|<[u_j, p_j]> − i|`` of all coordinates and times.
    reference_result, reference_curve
        Those of the reference, whether it is among the ``results`` or not.
    quantity_unit
        Which kind of unit the quantity has, if that is known.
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
    commutator_errors: dict[str, float] | None = None
    reference_result: Result | None = None
    reference_curve: Array | None = None
    quantity_unit: str | None = None

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        results: Mapping[str, Result],
        curves: Mapping[str, Array],
        **fields: Any,
    ) -> "Comparison":
        """Return that of the ``names``, from results and curves that include the reference's.

        :meta private:
        """
        known = curves[fields["reference"]]
        return cls(
            results={name: results[name] for name in names},
            curves={name: curves[name] for name in names},
            distances={n: Distance.of(measures.difference(n, curves[n], known)) for n in names},
            reference_result=results[fields["reference"]],
            reference_curve=known,
            **fields,
        )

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
        """The unit of ``quantity``, or no text for a function of yours."""
        kind = self.quantity_unit
        if kind is None:
            kind = "energy" if self.quantity.startswith("energy") else "power"
        return kind and next(iter(self.values())).units.label(kind)

    @cached_property
    def law_violations(self) -> dict[str, tuple[float, float]]:
        """For each method, the most energy that it leaves unaccounted for, and its most negative
        entropy production in units of k_B. The first reading runs each method again for its heat.
        """
        return {name: measures.law_violations(result) for name, result in self.items()}

    def _numbers(self) -> dict[str, list[float]]:
        gaps, commutators = self.distances.values(), self.commutator_errors or {}
        return {
            **{name: [getattr(gap, name) for gap in gaps] for name in ("maximum", "rms", "final")},
            "rho": list(self.rho_distances.values()),
            "commutator": [commutators.get(name, math.nan) for name in self],
            "first_law": [first for first, _ in self.law_violations.values()],
            "second_law": [second for _, second in self.law_violations.values()],
            "seconds": list(self.seconds.values()),
        }

    def table(self) -> str:
        """Return the distances to the reference, the errors of the laws and the times as text."""
        width = max(14, *(len(name) + 1 for name in self))
        unit = f" ({self.unit})" * bool(self.unit)
        lines = [
            f"Distance to {self.method(self.reference).label or self.reference} in "
            f"{self.quantity}{unit}, and in ρ (relative)",
            f"{'method':<{width}}" + "".join(f"{heading:>11}" for heading in _HEADINGS),
        ]
        for name, *numbers, seconds in zip(self, *self._numbers().values(), strict=True):
            cells = "".join(f"{value:>11.3e}" for value in numbers)
            lines.append(f"{name:<{width}}{cells}{seconds:>11.3f}")
        if self.left_out:
            lines.append(
                f"Left out, since they cannot treat this junction: {', '.join(self.left_out)}"
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return printable(self.table())

    def _repr_html_(self) -> str:
        columns = {
            "method": list(self),
            **dict(zip(_HEADINGS, self._numbers().values(), strict=True)),
        }
        lines = self.table().splitlines()
        return Summary([lines[0], *lines[2 + len(self) :]], [columns]).html()

    def to_dataframe(self) -> Any:
        """Return the table, with one row for each method."""
        import pandas

        return pandas.DataFrame({"method": list(self), **self._numbers()})

    def columns(self) -> dict[str, Any]:
        """Return the time and each method's curve, with one row for each time."""
        times = next(iter(self.values())).times
        columns = {"time": times}
        for name, curve in self.curves.items():
            if curve.shape[:1] != times.shape:
                raise InputError("The quantity has no value for each time; save it as .nc.")
            parts = (
                {"_real": curve.real, "_imag": curve.imag}
                if np.iscomplexobj(curve)
                else {"": curve}
            )
            for suffix, values in parts.items():
                for place in np.ndindex(curve.shape[1:]):
                    heading = "_".join([self.quantity, *map(str, place), name]) + suffix
                    columns[heading] = values[:, *place]
        return columns

    def to_xarray(self) -> Any:
        """Return the curves and all the results as one labelled dataset."""
        return upward.call("Comparison.to_xarray", self)

    def save(self, path: Location) -> None:
        """Write the ``columns`` as ``.csv``; any other name gets all of it as NetCDF, for ``load``.

        Parameters
        ----------
        path
            The file to write.
        """
        if Path(path).suffix.lower() == ".csv":
            write_text(path, csv_text(self.columns()))
        else:
            upward.call("Result.save", self.to_xarray(), path)

    def plot(self, ax: Any = None) -> Any:
        """Draw the curves above their differences to the reference, and return the figure.

        Parameters
        ----------
        ax
            Matplotlib axes for the curves, or a list of two, which are then returned.
        """
        return upward.call("Comparison.plot", self, ax)

"""The Green's functions on the two-time plane."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from junction import upward
from junction.errors import InputError, warn_if_missed
from junction.numerics.arrays import Array, largest
from junction.results.result import Result
from junction.results.spectrum import TimeResolvedSpectrum, lag_transforms
from junction.runtime import checks
from junction.runtime.files import Location
from junction.states.formulas import dimensionless

_BEYOND = 4.0  # the lags beyond a plane's end are taken to add this much of what its last ones do


@dataclass(frozen=True, eq=False)
class TwoTimeResult:
    """The Green's functions on the plane (t, t'); each has the shape (times, t', 2n, 2n).

    The last two axes have the displacements of the n chosen coordinates, and then their momenta.

    Parameters
    ----------
    correlation
        P(t, t') = <φ_b(t') φ_a(t)>.
    diagonal
        The ``Result`` at t = t', for the ``times`` and all coordinates.
    second_times
        The values of t'. By default they are the ``times``.
    coordinates
        Which those n are. By default they are the first n.
    """

    correlation: Array = field(repr=False)
    diagonal: Result
    second_times: Array = field(default=None, repr=False)  # type: ignore[arg-type]
    coordinates: Array = field(default=None, repr=False)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        if vars(self).get("second_times") is None:
            vars(self)["second_times"] = self.times
        if vars(self).get("coordinates") is None:
            vars(self)["coordinates"] = np.arange(self.correlation.shape[-1] // 2)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def times(self) -> Array:
        return self.diagonal.times

    @property
    def error_estimate(self) -> float:
        return self.diagonal.error_estimate

    @cached_property
    def lesser(self) -> Array:
        """D^<(t, t') = −i P."""
        return -1j * self.correlation

    @cached_property
    def greater(self) -> Array:
        """D^>(t, t') = −i <φ_a(t) φ_b(t')>."""
        return -1j * self.correlation.conj()

    @cached_property
    def retarded(self) -> Array:
        """D^R(t, t') = θ(t − t') (D^> − D^<), which is real; θ(0) = 1."""
        later = self.times[:, None] >= self.second_times
        return np.asarray(-2 * self.correlation.imag * later[:, :, None, None])

    def spectrum(
        self, time: float | str, frequencies: ArrayLike, unit: str | None = None, tol: float = 1e-2
    ) -> TimeResolvedSpectrum:
        """Return the spectral function and the occupation at a time.

        They are Fourier transforms in t − t' at the fixed ``time`` (t + t')/2. After an uncoupled
        start that line ends where t' = 0, so a plane from 0 to twice the ``time`` holds all of it.

        Parameters
        ----------
        time
            (t + t')/2, in the junction's unit.
        frequencies
            In the junction's unit, or in ``unit``.
        unit
            Of frequencies, for a junction in physical units: "THz", "meV", "cm-1" or "rad/fs".
        tol
            The relative error beyond which it warns that the plane is too coarse or too small.

        Examples
        --------
        >>> site = pf.Junction([[1.5]], [pf.ChainLead({0: 0.7}, 1, temperature=1)])
        >>> plane = pf.two_time(site, np.linspace(0, 120, 301))
        >>> plane.spectrum(60, [1.2]).occupation.round(2)
        array([[0.43]])
        """
        junction, axes = self.diagonal.junction, (self.times, self.second_times)
        time = checks.non_negative("time", junction.quantity("time", time, "time"))
        given = np.ravel(checks.array("frequencies", frequencies))
        if not (axes[0][0] <= time < axes[0][-1] and axes[1][0] < time <= axes[1][-1]):
            raise InputError(
                f"time is {time:g}, but a spectrum needs t from there on and t' up to there, and "
                f"they run from {axes[0][0]:g} to {axes[0][-1]:g} and from {axes[1][0]:g} to "
                f"{axes[1][-1]:g}."
            )
        longest = 2 * float(min(axes[0][-1] - time, time - axes[1][0]))
        omega = given / junction.scale.frequency_factor(unit)
        found = lag_transforms(self.correlation, axes, time, omega, longest)
        whole, rough, faded = (dimensionless(part, junction.frequency_scale) for part in found)
        complete = longest >= 2 * time * (1 - 1e-12) and not junction.model.coupled
        spacing, cut = np.abs(whole - rough), np.abs(whole - faded) * (0 if complete else _BEYOND)
        # The frequencies may all lie outside the band, so P itself sets a least size.
        nearest = self.correlation[axes[0].searchsorted(time), axes[1].searchsorted(time)]
        least = largest(dimensionless(nearest, junction.frequency_scale))
        sizes = [
            max(largest(part), floor * junction.scale.time)
            for part, floor in zip(whole, (least, 1.0), strict=True)
        ]
        error = (
            max(largest(part) / size for part, size in zip(spacing + cut, sizes, strict=True))
            + self.error_estimate
        )
        # Times a whole period apart make a fast mode look slow, and all interpolations agree.
        fastest = np.linalg.eigvalsh(junction.model.stiffness)[-1] ** 0.5 / junction.scale.time
        covered = (
            np.diff(axis)[(axis[1:] > low) & (axis[:-1] < low + longest / 2)]
            for axis, low in zip(axes, (time, time - longest / 2), strict=True)
        )
        if aliased := max(map(largest, covered)) * fastest > np.pi:
            error = max(error, 1.0)
        remedy = (
            "Space the times more closely."
            if aliased or largest(spacing) > largest(cut)
            else "Let the times reach further on either side."
        )
        warn_if_missed("The spectrum", error, checks.tolerance(tol), remedy)

        own = np.arange(self.coordinates.size)
        even, odd = whole[:, :, own, own].real
        known = np.abs(odd) > (spacing + cut)[1][:, own, own] + self.error_estimate * sizes[1]
        occupation = np.divide(even, odd, out=np.full(odd.shape, np.nan), where=known) - 0.5
        label = unit or junction.scale.label("frequency")
        return TimeResolvedSpectrum(
            found[0][1],
            occupation,
            found[0][0],
            time,
            given,
            label,
            self.coordinates,
            longest,
            error,
        )

    def save(self, path: Location) -> None:
        """Write the plane with its diagonal and its junction as NetCDF, for ``load``.

        Parameters
        ----------
        path
            The file to write.
        """
        if Path(path).suffix.lower() in (".csv", ".xyz"):
            raise InputError(f"Cannot write a plane into {path}; write .nc, or save its diagonal.")
        upward.call("Result.save", self.to_xarray(), path)

    def to_xarray(self) -> Any:
        """Return the dataset of the diagonal, with P(t, t') as two further variables."""
        return upward.call("TwoTimeResult.to_xarray", self)

    def plot(self, ax: Any = None, *, between: tuple[int, int] | None = None) -> Any:
        """Draw the real and imaginary parts of <u_k(t') u_j(t)>, and return the figure.

        Given matplotlib axes, draw into them, and return them. A thin slice is drawn as curves.

        Parameters
        ----------
        ax
            Matplotlib axes for the real part, or a list of two. By default a new figure is made.
        between
            The coordinates j and k. By default both are the first of the plane's.
        """
        held = self.coordinates.tolist()
        pair = [held[0]] * 2 if between is None else np.ravel(between).tolist()
        if len(pair) != 2 or not all(j in held for j in pair):
            raise InputError(f"between is {between!r}; give two of the plane's coordinates {held}.")
        return upward.call("TwoTimeResult.plot", self, tuple(map(held.index, pair)), ax)

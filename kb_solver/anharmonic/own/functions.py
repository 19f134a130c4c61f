"""The user's two functions in the units of the model, and what is tested of them before a run."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from junction.anharmonic import Anharmonic, Terms
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.system import Junction
from junction.units import unit_system
from kb_solver.anharmonic.plan import Stiffened
from kb_solver.two_time.driver import first_phase
from kb_solver.two_time.mesh import Changes, adaptive_mesh

_ROUNDING = 1e-6  # a function may work in single precision
_MOST_SHORTENING = 50.0


class OwnFunctions:
    """C and the spring between the user's r coordinates.

    Arrays have four axes, of which the last two are the coordinates, so numba compiles once.

    Attributes
    ----------
    model
        The junction's, with a further term for each of the user's vectors.
    places
        The term of each coordinate. The model merges terms along one direction.
    lengths
        The unit of each coordinate, in the user's unit of length.
    """

    def __init__(
        self,
        name: str,
        correlation: Callable[..., Any] | None,
        spring: Callable[..., Any] | None,
        vectors: Array | None,
        junction: Junction,
    ) -> None:
        self._name, self._functions = name, {"correlation": correlation, "spring": spring}
        self.has_spring, self.on_terms = spring is not None, vectors is None
        self.time, self.energy, model = junction.scale.time, junction.scale.energy, junction.model
        own = junction.anharmonic if vectors is None else [Anharmonic(vector=v) for v in vectors]
        directions = [tuple(term.direction(junction.size)) for term in own]
        distinct = list(dict.fromkeys(directions))
        self.places = np.array([distinct.index(direction) for direction in directions])
        frequency, length = junction.frequency_scale, math.sqrt(unit_system(junction.units).energy)
        sizes = np.linalg.norm(directions / np.sqrt(junction.masses), axis=1)
        self.lengths: Array = sizes * length / math.sqrt(frequency)
        self._areas = np.outer(self.lengths, self.lengths)
        if vectors is not None:
            terms = Terms.of(own, junction.masses, frequency, length)
            self.places += len(model.terms or ())
            model = replace(model, terms=model.terms.followed_by(terms) if model.terms else terms)
        self.model = model

        # A P for the tests: of the size that the run begins with, and without any symmetry.
        vectors = model.all_terms.vectors[:, self.places]
        self._equal = (
            vectors.T
            @ (model.thermal_state().real + model.chosen_excess())[: model.size, : model.size]
            @ vectors
        )
        self._size, count = largest(self._equal), len(own)
        turns = np.sqrt(np.arange(2, count**2 + 2)).reshape(count, count)
        self._generic = 0.7 * (self._equal + 0.2 * self._size) * np.exp(1j * turns)

    def in_own_units(self, which: str, *arguments: Array) -> Array:
        """Call a function, and return its values in the shape of P, the last of the arguments."""
        shape, function = arguments[-1].shape, self._functions[which]
        if function is None:
            return np.zeros(shape, complex)
        of = f"The {which} of {self._name!r}"
        try:
            if (returned := function(*arguments)) is None:
                raise TypeError("it returned None")
            values = np.asarray(returned, complex)
        except Exception as error:
            given = "t, s and P" if len(arguments) == 3 else "t and P"
            raise InputError(
                f"{of} failed with {type(error).__name__}: {error}. It gets {given} as arrays, of "
                f"the shapes {', '.join(str(part.shape) for part in arguments)}."
            ) from error
        fits = all(n in (1, m) for n, m in zip(values.shape[::-1], shape[::-1], strict=False))
        if not fits or values.ndim > 4 or (1, 1, *values.shape)[-2:] != shape[2:]:
            raise InputError(
                f"{of} returned the shape {values.shape} for a P of the shape {shape}; return that "
                f"of P. A number for each coordinate alone is that times np.eye({shape[-1]})."
            )
        if not np.isfinite(values.sum()) and largest(arguments[-1]) < 1e20:
            where = np.argwhere(~np.isfinite(np.broadcast_to(values, shape)))[:1]
            times = (np.broadcast_to(part, shape)[tuple(where.T)] for part in arguments[:-1])
            at = ", ".join(
                f"{n} = {t:.4g}" for n, own in zip("ts", times, strict=False) for t in own
            )
            raise InputError(f"{of} is not finite at {at}.")
        return values if values.shape == shape else np.array(np.broadcast_to(values, shape))

    def correlation(self, t: Array, s: Array, values: Array) -> Array:
        """Return the dimensionless C; ``t`` and ``s`` have two axes, and broadcast together."""
        shape = (*np.broadcast_shapes(t.shape, s.shape), *self._areas.shape)
        given = np.ascontiguousarray(np.broadcast_to(values * self._areas, shape), complex).copy()
        t, s = (np.ascontiguousarray(part[..., None, None] * self.time) for part in (t, s))
        units: Array = self._areas / self.energy**2
        return np.asarray(self.in_own_units("correlation", t, s, given) * units)

    def spring(self, t: Array, values: Array) -> Array:
        """Return the dimensionless spring at the times ``t``, shape (times, r, r)."""
        given = np.broadcast_to(values * self._areas, (1, t.size, *self._areas.shape)).copy()
        spring = self.in_own_units("spring", t[None, :, None, None] * self.time, given)[0]
        return np.asarray(spring * (self._areas / self.energy))

    def check(self, end: float) -> None:
        """Refuse functions of the wrong shape or symmetry."""
        times = np.linspace(0, end, 41)
        lags = np.append(0.0, np.geomspace(1e-2, max(end, 1.0), 36))
        t, s = times[:, None], np.maximum(times[:, None] - lags, 0.0)
        forth = self.correlation(t, s, self._generic)
        back = self.correlation(s, t, self._generic.conj().T).conj().mT
        if largest(gaps := np.abs(forth - back).max(axis=(2, 3))) > _ROUNDING * largest(forth):
            i, k = np.unravel_index(gaps.argmax(), gaps.shape)
            raise InputError(
                f"The correlation of {self._name!r} lacks the symmetry C(s, t) = C(t, s)†: with "
                f"P(s, t) = P(t, s)†, the two differ by {gaps.max() / largest(forth):.2g} of its "
                f"size at t = {times[i] * self.time:.4g}, s = {s[i, k] * self.time:.4g}. Write it "
                "for t < s too, as with np.abs(t - s)."
            )
        spring = self.spring(times, self._equal + 0.1 * self._size)
        if largest(spring - spring.real.mT) > _ROUNDING * largest(spring):
            raise InputError(f"The spring of {self._name!r} must be a real, symmetric matrix.")

    def continued(self, t: Array, s: Array, values: Array, points: int) -> Array:
        """Return C for t < s as the polynomial through its values for t > s, at the same P.

        The triangle needs a C that goes on smoothly across the diagonal, as e^{−|t − s|} does not.
        """
        shares = (1 - np.cos(np.linspace(0, np.pi, points))) / 2
        weights = np.linalg.solve(np.vander(shares).T, np.vander([-1.0], points)[0])
        middle, half = (t + s) / 2, np.abs(s - t) / 2
        samples = [self.correlation(middle + x * half, middle - x * half, values) for x in shares]
        return np.tensordot(weights, samples, 1)

    def has_kink(self, end: float) -> bool:
        """Whether C has a kink at t = s."""
        t = np.linspace(0.013 * end, 0.987 * end, 60)[:, None]
        plain = self.correlation(t, t + 2e-3, self._generic)
        gaps = np.abs(plain - self.continued(t, t + 2e-3, self._generic, 5))
        return bool((gaps > 1e-10 * (10 + t[..., None, None]) * largest(plain)).any())

    def near_diagonal(self, times: Array) -> Array:
        """Return what a panel with these times must resolve of the two functions."""
        t = times[:, None]
        pairs = self._signals(np.hstack([t, t]), np.hstack([t, 0 * t + times[0]]))
        spring = self.spring(times, self._equal).real.reshape(times.size, -1)
        return np.hstack([pairs, spring])

    def everywhere(self, times: Array) -> Array:
        """Return values that tell these functions from others, up to the given times."""
        t = times[:, None]
        spring = self.spring(times, 3 * self._equal).real.reshape(times.size, -1)
        far = self._signals(t, t * [0.0, 0.37, 0.81], 2.3), self._signals(t, 0.93 * t, 0.1)
        return np.hstack([self.near_diagonal(times), spring, *far])

    def _signals(self, t: Array, s: Array, factor: float = 1.0) -> Array:
        values = self.correlation(t, s, factor * self._generic) / max(1.0, self._size)
        return np.hstack([values.real, values.imag]).reshape(len(t), -1)

    def fastest_rate(self, end: float, tol: float) -> float:
        """Return the frequency whose panels resolve C far from the diagonal, as for an echo.

        Such a feature crosses every panel in turn, so no panel may be longer than it allows.
        """
        frequency, phase = Stiffened().top_frequency(self.model), first_phase(self.model, tol)
        end, accuracy = max(end, 1e-9), max(tol, 1e-11) / 30
        near = Changes(self.model, self.near_diagonal)

        def lagged(times: Array) -> Array:
            t = times[:, None]
            return self._signals(np.hstack([t, 0 * t + end]), np.hstack([0 * t + 1e-9 * end, t]))

        far, shortest = Changes(self.model, lagged), math.inf
        for start, whole in adaptive_mesh(near, end, frequency, phase, accuracy):
            length = whole
            while far.roughness(start, length)[0] > 2 * accuracy:
                length *= 0.7
                starts = start + length * np.array([0, 3 / 14, 3 / 7])
                start = max(starts, key=lambda at: far.roughness(at, length)[0])
                shortest = min(shortest, length)
                if length * _MOST_SHORTENING < min(whole, phase / frequency):
                    raise InputError(
                        f"The correlation of {self._name!r} has a jump or a kink away from t = s, "
                        f"near t − s = {start * self.time:.3g} or {(end - start) * self.time:.3g}. "
                        "It must be smooth there; round it off."
                    )
        return phase / shortest

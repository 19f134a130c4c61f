"""The part of the two-time plane that a user asks for."""

from typing import NamedTuple

import numpy as np

from junction.errors import InputError
from junction.numerics.arrays import Array, spread_indices
from junction.runtime import checks
from junction.system import Junction


class PlaneSlice(NamedTuple):
    """Where t and t' stand among the times of a run, and which ``entries`` of φ are wanted."""

    first: Array
    second: Array
    entries: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.first.size, self.second.size, self.entries.size, self.entries.size

    @property
    def columns(self) -> Array:
        """The times at which a column begins. Above the diagonal, P(t, t') is P(t', t)†."""
        first, second = self.first, self.second
        return np.union1d(second[second <= first[-1]], first[first < second[-1]])

    def thinned(self, most: int) -> "PlaneSlice":
        first, second = (axis[spread_indices(axis.size, most)] for axis in self[:2])
        return PlaneSlice(first, second, self.entries)


def checked_slice(
    junction: Junction, times: Array, second_times: object, coordinates: object
) -> tuple[Array, PlaneSlice]:
    """Return all the times that the run needs, and the slice among them."""
    sites = np.arange(junction.size)
    if coordinates is not None:
        given = np.ravel(np.array(coordinates, object))
        sites = np.array(
            [checks.index("A coordinate", j, junction.size, "the center") for j in given]
        )
        if not sites.size:
            raise InputError("coordinates is empty; give at least one, or leave it out.")
    entries = np.append(sites, junction.size + sites)
    if second_times is None:
        return times, PlaneSlice(np.arange(times.size), np.arange(times.size), entries)
    second = checks.times(junction.quantities("second_times", second_times, "time"), "second_times")
    both = np.append(times, second)
    order = np.argsort(both, kind="stable")
    places = np.argsort(order)
    return both[order], PlaneSlice(places[: times.size], places[times.size :], entries)

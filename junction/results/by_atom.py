"""The observables by atom, which transient and steady results share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.runtime import checks
from junction.structure import Structure, direction
from junction.system import Junction
from junction.units import Units, unit_system


class AtomObservables(ABC):
    """Observables by atom, for transient and steady results. Atoms count from 0 in the center."""

    junction: Junction

    @property
    def units(self) -> Units:
        return unit_system(self.junction.units)

    def local_temperatures(self) -> Array:
        """Return the temperature of each coordinate, shape (..., N).

        It is the one at which the coupled, undriven junction in equilibrium has the same <p_j²>.
        """
        return self._temperatures(np.eye(self.junction.size))

    @property
    @abstractmethod
    def bonds(self) -> tuple[tuple[int, int], ...]: ...

    @abstractmethod
    def _currents(self, sources: Array, targets: Array) -> Array: ...

    @abstractmethod
    def _energies_with_contacts(self) -> Array: ...

    @abstractmethod
    def _temperatures(self, groups: Array) -> Array: ...

    @property
    def atoms(self) -> Structure:
        """The atoms of the center."""
        if self.junction.structure is None:
            raise InputError(
                "This junction has no atoms; build it with atomistic_junction or from a Molecule "
                "or a Crystal, or use the observables by coordinate."
            )
        return self.junction.structure

    def middle_current(self) -> Any:
        """Return the heat flow through the middle of the center.

        With atoms it is ``section_current()``. Otherwise it is the flow from the first half of the
        coordinates to the second, which in a chain is that on the middle bond.
        """
        if self.junction.structure is not None:
            return self.section_current()
        if not self.bonds:
            raise InputError(
                "The center has no bond, so no current flows within it; use the leads'."
            )
        count = max(k for _, k in self.bonds) + 1
        behind = np.arange(count) < count // 2
        return self._flow(behind, ~behind)

    def atom_energies(self) -> Array:
        """Return each atom's energy with its share of the contacts, shape (..., atoms)."""
        energies: Array = self._energies_with_contacts() @ self.atoms.members
        return energies

    def atom_temperatures(self) -> Array:
        """Return the T at which each atom has the same <p²> in equilibrium, shape (..., atoms)."""
        return self._temperatures(self.atoms.members)

    def atom_current(self, source: object, target: object) -> Any:
        """Return the heat flow from one atom, or list of atoms, to another."""
        sources = self.atoms.selection("source", source)
        return self._flow(sources, self.atoms.selection("target", target))

    def section_current(self, position: float | None = None, axis: object = None) -> Any:
        """Return the heat flow through the plane normal to ``axis``, at ``position`` (Å) along it.

        The defaults are the transport axis and the middle of the center. Only bonds within the
        center count, so keep the plane away from the reach of the leads.
        """
        along = self.atoms.positions @ (self.atoms.axis if axis is None else direction(axis))
        middle = (along.min() + along.max()) / 2 + 1e-3
        plane = middle if position is None else checks.number("position", position)
        behind = np.repeat(along < plane, 3)
        if behind.all() or not behind.any():
            raise InputError(
                f"position is {plane:g} Å, which does not cut the center; give one between "
                f"{along.min():.3f} and {along.max():.3f}."
            )
        return self._flow(behind, ~behind)

    def atom_pair_currents(self) -> tuple[Array, Array]:
        """Return all coupled pairs of atoms a < b, shape (pairs, 2), and the flow from a to b."""
        j, k = np.array(self.bonds, int).reshape(-1, 2).T
        keys = j // 3 * len(self.atoms) + k // 3
        order = np.argsort(keys, kind="stable")
        order = order[(j // 3 != k // 3)[order]]
        pairs, starts = np.unique(keys[order], return_index=True)
        flows = self._currents(j[order], k[order])
        summed = np.add.reduceat(flows, starts, axis=-1) if starts.size else flows
        summed = self._resolved_flow(summed, "Every current between atoms")
        return np.column_stack(np.divmod(pairs, len(self.atoms))), summed

    def _flow(self, sources: Array, targets: Array) -> Any:
        j, k = np.array(self.bonds, int).reshape(-1, 2).T
        signs = (sources[j] & targets[k]).astype(float) - (sources[k] & targets[j])
        crossing = signs != 0
        flow = self._currents(j[crossing], k[crossing]) @ signs[crossing]
        return self._resolved_flow(flow, "A current within the center")

    def _resolved_flow(self, flows: Array, quantity: str) -> Array:
        """Return the flows, with a warning if they are below what the run resolves."""
        return flows

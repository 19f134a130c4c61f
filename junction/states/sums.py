"""States that are read from others: a change added to its start, or a start taken off a whole."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from junction.numerics.arrays import Array
from junction.response.thermometer import Thermometer
from junction.states.base import State


class Derived(State):
    """Each of its quantities follows from the same quantity of other states."""

    @abstractmethod
    def _read(self, quantity: Callable[[State], Array]) -> Array: ...

    def rho(self) -> Array:
        return self._read(lambda state: state.rho())

    def lead_power(self, lead: int | str) -> Any:
        return self._read(lambda state: state.lead_power(lead))

    def lead_current(self, lead: int | str) -> Any:
        return self._read(lambda state: state.lead_current(lead))

    def energies_with_contacts(self) -> Array:
        return self._read(lambda state: state.energies_with_contacts())

    def momentum_squares(self) -> Array:
        return self._read(lambda state: state.momentum_squares())

    def commutators(self, sites: Array) -> Array:
        return self._read(lambda state: state.commutators(sites))

    def site_energies(self) -> Array:
        return self._read(lambda state: state.site_energies())

    def mode_energies(self) -> Array:
        return self._read(lambda state: state.mode_energies())

    def bond_currents(self, sources: Array, targets: Array) -> Array:
        return self._read(lambda state: state.bond_currents(sources, targets))

    def atom_currents(self, pairs: Array, pair_form: bool = True) -> Array:
        return self._read(lambda state: state.atom_currents(pairs, pair_form))

    def atom_uu(self) -> Array:
        return self._read(lambda state: state.atom_uu())

    def pair_energies(self) -> Array:
        return self._read(lambda state: state.pair_energies())


class _TransientAndStart(Derived):
    def __init__(self, transient: State, before: State) -> None:
        super().__init__(transient.junction)
        self._transient, self._before, self.shape = transient, before, transient.shape
        self.stiffness = transient.stiffness

    @property
    def bonds(self) -> tuple[tuple[int, int], ...]:
        return self._transient.bonds

    def mean(self) -> Array:
        return self._read(lambda state: state.mean())

    def anharmonic_energy(self) -> Array:
        return self._read(lambda state: state.anharmonic_energy())

    def hartree_springs(self) -> Array:
        return self._transient.hartree_springs()


class Sum(_TransientAndStart):
    """The whole state after a coupled start, of which the solver gave the change."""

    def _read(self, quantity: Callable[[State], Array]) -> Array:
        return quantity(self._transient) + quantity(self._before)

    def hartree_springs(self) -> Array:
        return self._read(lambda state: state.hartree_springs())

    def thermal_momenta(self, thermometer: Thermometer) -> Array:
        # The zero point is never added, so it does not drown a small thermal part.
        change = self._transient.momentum_squares() / self.junction.frequency_scale
        return change + self._before.thermal_momenta(thermometer)


class Difference(_TransientAndStart):
    """The change since an uncoupled start, after which the solver gave the whole state."""

    def _read(self, quantity: Callable[[State], Array]) -> Array:
        return quantity(self._transient) - quantity(self._before)

"""The state of a center, and each quantity that is linear in it, written once."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from junction.anharmonic import TermValues
from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.numerics.matrices.sparse import Matrix, dense
from junction.response.thermometer import Thermometer
from junction.states import formulas
from junction.states.pair_form import PairForm, pair_form_of
from junction.system import Junction
from junction.units import Units, unit_system


class State(ABC):
    """What a solver found, as ``Result.state``, ``SteadyState.state`` and ``Result.before``.

    Values have the junction's units. Those of a transient have time as their first axis, so a
    function of a state that indexes from the end is an observable of all results: whole, changed
    or steady, and dense or sparse. What a state does not have, it refuses with the reason.

    Parameters
    ----------
    junction
        The one that it is a state of.

    See Also
    --------
    Result, SteadyState

    Examples
    --------
    >>> def kinetic_energy(state):
    ...     return state.momentum_squares().sum(axis=-1) / 2 * state.units.energy
    >>> dimer = pf.spring_chain()
    >>> kinetic_energy(pf.solve(dimer, [0, 5, 10]).change.state).shape
    (3,)
    >>> kinetic_energy(pf.steady_state(dimer).state).shape
    ()
    """

    shape: tuple[int, ...] = ()
    """The leading axes of all values: (times,) or none."""

    def __init__(self, junction: Junction) -> None:
        self.junction = junction

    @property
    def units(self) -> Units:
        """Its ``energy`` and ``power`` turn mass-weighted values with ħ = 1 into the junction's."""
        return unit_system(self.junction.units)

    @abstractmethod
    def rho(self) -> Array:
        """Return ρ_ab = <φ_b φ_a> with φ = (u, p), mass-weighted; shape (..., 2N, 2N)."""

    @abstractmethod
    def lead_power(self, lead: int | str) -> Any:
        """Return <p·F>, the work that a lead's force does on the center per time.

        Parameters
        ----------
        lead
            A lead, by index or name.
        """

    @abstractmethod
    def lead_current(self, lead: int | str) -> Any:
        """Return the heat flow across a lead's contact into the center.

        Parameters
        ----------
        lead
            A lead, by index or name.
        """

    @abstractmethod
    def energies_with_contacts(self) -> Array:
        """Return each coordinate's energy with its share of the contacts, shape (..., N)."""

    def momentum_squares(self) -> Array:
        """Return the mass-weighted <p_j²>, shape (..., N)."""
        return formulas.momentum_squares(self._finite_rho())

    def commutators(self, sites: Array) -> Array:
        """Return <[u_j, p_j]>, shape (..., sites).

        Parameters
        ----------
        sites
            An array of coordinates j.
        """
        return formulas.commutator(self._finite_rho(), sites)

    def site_energies(self) -> Array:
        """Return the energy of each coordinate, shape (..., N)."""
        energies = formulas.site_energies(self.rho(), dense(self.stiffness)) * self.units.energy
        if self._terms is not None:
            energies += self._terms.potential @ self.junction.model.all_terms.shares.T
        return energies

    def mode_energies(self) -> Array:
        """Return the energy of each of ``junction.mode_frequencies``, shape (..., N)."""
        rho, model = self.rho(), self.junction.model
        modes = model.center.normal_modes[1]
        energies = formulas.mode_energies(rho, dense(self.stiffness), modes) * self.units.energy
        if self._terms is not None:
            energies += self._terms.potential @ model.all_terms.mode_shares(modes).T
        return energies

    def bond_currents(self, sources: Array, targets: Array) -> Array:
        """Return the heat flows between coordinates, shape (..., bonds).

        Parameters
        ----------
        sources, targets
            Arrays of coordinates j and k, with j ≤ k.
        """
        flows = formulas.bond_currents(self._finite_rho(), dense(self.stiffness), sources, targets)
        flows *= self.units.power
        if self._terms is not None:
            terms = self.junction.model.all_terms
            flows += terms.currents_between(self._terms.term_current, sources, targets)
        return flows

    def atom_currents(self, pairs: Array, pair_form: bool = True) -> Array:
        """Return the heat flows between atoms, shape (..., pairs).

        Parameters
        ----------
        pairs
            Atoms a < b in increasing order, shape (pairs, 2).
        pair_form
            If false, give the sum of the ``bond_currents``. The two differ by a time derivative.
        """
        return self._summed_by_atom(pairs, self.bond_currents)

    def mean(self) -> Array:
        """Return <φ>, shape (..., 2N). A chosen start, a force or a cubic term displaces it."""
        if self._terms is None:
            return np.zeros((*self.shape, 2 * self.junction.size))
        return self._terms.mean

    def anharmonic_energy(self) -> Array:
        """Return <V> of all anharmonic terms."""
        return np.zeros(self.shape) if self._terms is None else self._terms.potential.sum(axis=-1)

    def hartree_springs(self) -> Array:
        """Return <V''> of each anharmonic term, shape (..., terms)."""
        return np.zeros((*self.shape, 0)) if self._terms is None else self._terms.stiffening

    def thermal_momenta(self, thermometer: Thermometer) -> Array:
        """Return the dimensionless <p_j²> above the zero point of the coupled junction.

        :meta private:
        """
        return self.momentum_squares() / self.junction.frequency_scale - thermometer.zero_point

    def atom_uu(self) -> Array:
        """Return each atom's block of <uu>. With zero modes it is the finite part, or else 0.

        :meta private:
        """
        size = self.junction.size
        return self.pair_form.atom_blocks(self._finite_rho().real[..., :size, :size])

    def atom_pu(self) -> Array:
        """Return each atom's symmetric block of <pu>, which is half the rate of ``atom_uu``.

        :meta private:
        """
        size = self.junction.size
        return self.pair_form.atom_blocks(self._finite_rho().real[..., size:, :size])

    def pair_energies(self) -> Array:
        """Return what the pair form adds to each atom's energy.

        :meta private:
        """
        return self.pair_form.energies(self.stiffness, self.atom_uu()) * self.units.energy

    @cached_property
    def stiffness(self) -> Matrix:
        """The mass-weighted force constants; with a drive, those at each time."""
        return self.junction.model.matrix * self.junction.frequency_scale**2

    @property
    def bonds(self) -> tuple[tuple[int, int], ...]:
        """The pairs j < k that a force constant joins at some time."""
        return self.junction.bonds

    @cached_property
    def bond_ends(self) -> Array:
        """The same as an array of shape (2, bonds)."""
        return np.array(self.bonds, int).reshape(-1, 2).T

    @cached_property
    def pair_form(self) -> PairForm:
        """That of all coupled pairs of atoms.

        :meta private:
        """
        model = self.junction.model
        if model.drive is None and model.terms is None:
            return pair_form_of(self.junction)
        pairs = np.unique(self.bond_ends.T // 3, axis=0)
        return PairForm(self.junction, pairs[pairs[:, 0] != pairs[:, 1]])

    @cached_property
    def _terms(self) -> TermValues | None:
        """None in a harmonic junction."""
        return None

    def _finite_rho(self) -> Array:
        """Return a ρ that is right in all but <uu>, which a zero mode can make infinite."""
        return self.rho()

    def _pair_currents(self, pairs: Array) -> Array:
        """Return what the pair form adds to the flows between atoms."""
        transfers = PairForm(self.junction, pairs).transfers(self.stiffness, self.atom_pu())
        return np.asarray(-2 * transfers * self.units.power)

    def _summed_by_atom(self, pairs: Array, currents: Callable[[Array, Array], Array]) -> Array:
        if self.junction.structure is None:
            raise InputError("This junction has no atoms; read bond_currents.")
        (j, k), count = self.bond_ends, self.junction.size // 3
        keys, wanted = j // 3 * count + k // 3, np.dot(pairs, [count, 1])
        order = np.argsort(keys, kind="stable")
        order = order[np.isin(keys[order], wanted)]
        coupled, starts = np.unique(keys[order], return_index=True)
        flows = currents(j[order], k[order])
        flows = np.add.reduceat(flows, starts, axis=-1) if starts.size else flows
        return flows_among(flows, coupled[:, None], wanted[:, None])


def flows_among(flows: Array, known: Array, wanted: Array) -> Array:
    """Look up rows of indices among sorted ones, which have ``flows``. The others have none."""
    base = 1 + max(known.max(initial=0), wanted.max(initial=0))
    digits = base ** np.arange(known.shape[1])[::-1]
    keys, asked = np.append(known @ digits, -1), wanted @ digits
    columns = np.searchsorted(keys[:-1], asked)
    present = keys[columns] == asked
    chosen = np.zeros((*flows.shape[:-1], len(wanted)))
    chosen[..., present] = flows[..., columns[present]]
    return chosen

"""The observables that transients, their changes and steady states share, each written once."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from junction.errors import InputError
from junction.numerics.arrays import Array, summed_in_groups
from junction.results.entropy import entropy, log_negativity
from junction.results.sections import behind_plane
from junction.runtime import checks
from junction.states import formulas
from junction.states.base import State
from junction.structure import Structure
from junction.system import Junction
from junction.units import Units, unit_system


class Observables(ABC):
    """Checks the user's arguments, and reads the ``state``. Atoms count from 0 in the center.

    A leading "..." in a shape is the time axis, which a steady state does not have.
    """

    junction: Junction

    @property
    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def _temperatures(self, size: int) -> Array:
        """Return those of consecutive groups of ``size`` coordinates."""

    @abstractmethod
    def _uses_pair_form(self, form: str, group: str) -> bool:
        """Return whether the "energies" or "currents" get it, and warn where it falls short."""

    def _resolved_flow(self, flows: Array, quantity: str) -> Any:
        """Return the flows, with a warning if they are below what the run resolves."""
        return _plain(flows)

    def __getstate__(self) -> dict[str, Any]:
        # The states are caches, and are built again when they are read.
        kind: Any = type(self)
        return {name: getattr(self, name) for name in kind.__dataclass_fields__}

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        kind: Any = type(self)
        kind.__init__(self, **{k: pickled[k] for k in kind.__dataclass_fields__ if k in pickled})

    @property
    def units(self) -> Units:
        return unit_system(self.junction.units)

    @property
    def bonds(self) -> tuple[tuple[int, int], ...]:
        """The pairs j < k that a force constant joins at some time."""
        return self.state.bonds

    @property
    def atoms(self) -> Structure:
        """The atoms of the center."""
        if self.junction.structure is None:
            raise InputError(
                "This junction has no atoms; build it with atomistic_junction or from a Molecule "
                "or a Crystal, or use the observables by coordinate."
            )
        return self.junction.structure

    @cached_property
    def rho(self) -> Array:
        """ρ_ab = <φ_b φ_a> with φ = (u, p), mass-weighted and with ħ = 1; shape (..., 2N, 2N)."""
        return self.state.rho()

    @property
    def mean(self) -> Array:
        """<φ>, in the units of ρ; shape (..., 2N). ρ includes its square."""
        return self.state.mean()

    def energy(self) -> Any:
        """Return the energy of the center, E = ½ Tr[diag(K, 1) ρ] + <V>."""
        return _plain(self.site_energies().sum(axis=-1))

    def anharmonic_energy(self) -> Any:
        """Return <V> of the anharmonic terms. It is part of ``energy``."""
        return _plain(self.state.anharmonic_energy())

    def site_energies(self) -> Array:
        """Return the energy of each coordinate, shape (..., N); they sum to ``energy``."""
        return self.state.site_energies()

    def mode_energies(self) -> Array:
        """Return the energy of each of ``junction.mode_frequencies``; they sum to ``energy``."""
        return self.state.mode_energies()

    def energies_with_contacts(self) -> Array:
        """Return each coordinate's energy with its share of the contacts.

        :meta private:
        """
        return self.state.energies_with_contacts()

    def entropy(self) -> Any:
        """Return the entropy of the center, in units of k_B.

        With anharmonic terms it is that of the Gaussian state with this ρ, an upper bound.
        """
        return _plain(entropy(self.state))

    def log_negativity(self, coordinates: object, others: object = None) -> Any:
        """Return the entanglement Σ max(0, −ln 2ν) over the ν of the partially transposed ρ.

        With anharmonic terms it is that of the Gaussian state with this ρ.

        Parameters
        ----------
        coordinates
            One coordinate of the center, or a list of them.
        others
            The second set. By default it is all the rest.
        """
        return _plain(log_negativity(self._gaussian_state(), coordinates, others))

    def _gaussian_state(self) -> State:
        return self.state

    def local_temperatures(self) -> Array:
        """Return the temperature of each coordinate, shape (..., N).

        It is the one at which the coupled, undriven junction in equilibrium has the same <p_j²>.
        """
        return self._temperatures(1)

    def commutator(self, site: int) -> Any:
        """Return <[u_j, p_j]>; it is i in an exact theory.

        Parameters
        ----------
        site
            A coordinate of the center, counted from 0.
        """
        site = checks.index("site", site, self.junction.size, "the center")
        return _plain(self.state.commutators(np.array([site]))[..., 0])

    def current(self, source: int, target: int) -> Any:
        """Return the heat flow from one coordinate to another.

        Parameters
        ----------
        source
            The coordinate that the heat leaves.
        target
            The one that it enters.

        Returns
        -------
        ndarray or float
            In W in physical units.
        """
        j, k = formulas.checked_bond(self.junction.size, source, target)
        flow = self.state.bond_currents(np.array([min(j, k)]), np.array([max(j, k)]))[..., 0]
        return self._resolved_flow(flow if j < k else -flow, "A bond's current")

    def lead_power(self, lead: int | str) -> Any:
        """Return <p·F>, the work that a lead's force does on the center per time.

        In a steady state it differs from ``lead_current`` only with a zero mode.

        Parameters
        ----------
        lead
            A lead, by index or name.

        Returns
        -------
        ndarray or float
            In W in physical units.
        """
        power = self.state.lead_power(self.junction.checked_lead(lead))
        return self._resolved_flow(power, "A lead's power")

    def lead_current(self, lead: int | str) -> Any:
        """Return the heat flow across a lead's contact into the center, ½(<p·F> − <u·dF/dt>).

        In a steady state it is Landauer's current.

        Parameters
        ----------
        lead
            A lead, by index or name.

        Returns
        -------
        ndarray or float
            In W in physical units.
        """
        current = self.state.lead_current(self.junction.checked_lead(lead))
        return self._resolved_flow(current, "A lead's current")

    def middle_current(self, form: str = "pair") -> Any:
        """Return the heat flow through the middle of the center.

        With atoms it is ``section_current()``. Otherwise it is the flow from the first half of the
        coordinates to the second, which in a chain is that on the middle bond.

        Parameters
        ----------
        form
            "pair", which does not depend on where u = 0 lies, or "paper" for the sum of the
            paper's bond currents.

        Returns
        -------
        ndarray or float
            In W in physical units.
        """
        if self.junction.structure is not None:
            return self.section_current(form=form)
        j, k = self.state.bond_ends
        if not j.size:
            raise InputError(
                "The center has no bond, so no current flows within it; use the leads'."
            )
        crossing = (j < (middle := (k.max() + 1) // 2)) & (k >= middle)
        flow = self.state.bond_currents(j[crossing], k[crossing]).sum(axis=-1)
        return self._resolved_flow(flow, "A current within the center")

    def atom_energies(self, form: str = "pair") -> Array:
        """Return each atom's energy with its share of the contacts, shape (..., atoms).

        Parameters
        ----------
        form
            "pair" gives each atom half the energy of its pairs, which does not depend on where
            u = 0 lies. "paper" sums the paper's site energies over the atom's coordinates.

        Returns
        -------
        ndarray
            In eV.
        """
        energies = summed_in_groups(self.energies_with_contacts(), self._per_atom)
        if self._uses_pair_form(form, "energies"):
            return energies + self.state.pair_energies()
        return energies

    def atom_temperatures(self) -> Array:
        """Return the T at which each atom has the same <p²> in equilibrium, shape (..., atoms)."""
        return self._temperatures(self._per_atom)

    def atom_current(self, source: object, target: object, form: str = "pair") -> Any:
        """Return the heat flow from one atom, or list of atoms, to another.

        Parameters
        ----------
        source
            An atom of the center, or a list of them.
        target
            Another, or another list.
        form
            "pair", which does not depend on where u = 0 lies, or "paper" for the sum of the
            paper's bond currents.

        Returns
        -------
        ndarray or float
            In W in physical units.
        """
        sources = self.atoms.selection("source", source)
        return self._flow(sources, self.atoms.selection("target", target), form)

    def section_current(
        self, position: float | None = None, axis: object = None, form: str = "pair"
    ) -> Any:
        """Return the heat flow through the plane normal to ``axis``, at ``position`` (Å) along it.

        The defaults are the transport axis and the middle of the center. Only bonds within the
        center count, so a plane that a periodic lead reaches across gives a warning.

        Parameters
        ----------
        position
            In Å. By default it is the middle of the center, or the middle between two baths that
            lie on the same side of that.
        axis
            0, 1 or 2 for x, y or z, or a vector. By default it is the direction of the flow.
        form
            "pair", which does not depend on where u = 0 lies, or "paper" for the sum of the
            paper's bond currents.

        Returns
        -------
        ndarray
            In W in physical units; shape (times,), or one number in a steady state.
        """
        behind = behind_plane(self.junction, self.atoms, position, axis)
        return self._flow(behind, ~behind, form)

    def atom_pair_currents(self, form: str = "pair") -> tuple[Array, Array]:
        """Return all coupled pairs of atoms a < b, shape (pairs, 2), and the flow from a to b.

        Parameters
        ----------
        form
            "pair", which does not depend on where u = 0 lies, or "paper" for the sum of the
            paper's bond currents.
        """
        pairs = self._atom_pairs
        flows = self.state.atom_currents(pairs, self._uses_pair_form(form, "currents"))
        return pairs, self._resolved_flow(flows, "Every current between atoms")

    @property
    def _per_atom(self) -> int:
        return self.junction.size // len(self.atoms)

    @property
    def _atom_pairs(self) -> Array:
        _ = self.atoms  # refuses a junction without them
        return self.state.pair_form.pairs

    def _flow(self, sources: Array, targets: Array, form: str) -> Any:
        pair_form, pairs = self._uses_pair_form(form, "currents"), self._atom_pairs
        a, b = 3 * pairs.T
        signs = (sources[a] & targets[b]).astype(float) - (sources[b] & targets[a])
        flows = self.state.atom_currents(pairs[signs != 0], pair_form)
        return self._resolved_flow(flows @ signs[signs != 0], "A current within the center")


def _plain(values: Any) -> Any:
    """Return a single value as a Python number."""
    return values if np.ndim(values) else np.asarray(values).item()

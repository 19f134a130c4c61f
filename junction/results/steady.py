"""The observables of a steady state."""

from dataclasses import dataclass, field
from functools import cached_property

from junction.errors import ValidityWarning, warn
from junction.numerics.arrays import Array
from junction.response.steady_parts import SteadyParts
from junction.results.base import Observables
from junction.states.pair_form import is_pair_form
from junction.states.stationary import Stationary, stationary
from junction.system import Junction


@dataclass(frozen=True, eq=False, repr=False)
class Steady(Observables):
    """A ``SteadyState`` without its tables and files."""

    junction: Junction = field(repr=False)
    method: str
    parts: SteadyParts = field(repr=False)

    @cached_property
    def state(self) -> Stationary:
        """The ``State`` behind the observables, from which you can read your own."""
        return stationary(self.junction, self.parts)

    @property
    def error_estimate(self) -> float:
        return self.parts.error

    @property
    def local(self) -> bool:
        """Whether it holds values by atom or by bond in place of ρ."""
        return self.parts.local is not None

    @property
    def hartree_distance(self) -> float | None:
        """As that of a transient."""
        return self.parts.hartree_distance

    def _temperatures(self, size: int) -> Array:
        temperatures = self.state.thermometer().temperatures(self.parts.thermal_momenta, size)
        return temperatures * self.junction.scale.temperature

    def _uses_pair_form(self, form: str, group: str) -> bool:
        if is_pair_form(form) and group == "energies" and not self.state.atom_uu().any():
            warn(
                "The atoms' steady energies are in the paper's form. The pair form needs the "
                "finite part of <uu>, which is not known with these zero modes: they bend a lead, "
                "or meet anharmonic terms.",
                ValidityWarning,
            )
        return is_pair_form(form)

    # These were released before there was a ``state``.

    @property
    def momentum_squares(self) -> Array:
        """The dimensionless <p_j²>."""
        return self.state.continuum_momenta()

    @property
    def atom_blocks(self) -> Array:
        """Each atom's block of <uu>. With zero modes it is the finite part, or 0 without one."""
        return self.state.atom_uu()

    def flows_between(self, pairs: Array, pair_form: bool) -> Array:
        """:meta private:"""
        return self.state.atom_currents(pairs, pair_form)

    def bond_currents(self, sources: Array, targets: Array, drifting: bool = True) -> Array:
        """:meta private:"""
        return self.state.bond_currents(sources, targets, drifting)

    def require_damped(self, quantity: str) -> None:
        """:meta private:"""
        self.state.require_damped(quantity)

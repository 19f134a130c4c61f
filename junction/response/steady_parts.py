"""The dimensionless integrals from which the observables of a steady state follow."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from junction import upward
from junction.anharmonic import TermValues
from junction.numerics.arrays import Array


class LocalValues(NamedTuple):
    """What a sparse junction has in place of ρ."""

    flows: Array
    """Between the coupled pairs of atoms, or else of coordinates."""
    momentum_squares: Array
    lead_error: Array
    """The relative error of the lead currents alone, shape (1,)."""
    atom_uu: Array | None = None
    """Each atom's block of <uu>, if that has a finite part."""
    rigid_uu: Array | None = None
    """The same between the free motions of the whole."""


class MomentumSpectrum(NamedTuple):
    """How <p_j²> is spread over the frequencies, where scattering has broadened the lines."""

    frequencies: Array
    momentum_weights: Array


@dataclass(frozen=True, eq=False)
class SteadyParts:
    """The integrals over the continuum, and the modes that they leave out."""

    rho: Array
    """It has no entries if there are ``local`` values."""
    thermal_momenta: Array
    """<p_j²> without its zero-point part, which at low temperature would drown it."""
    lead_currents: Array
    undamped: Array
    """The amplitudes on the center of the modes that never decay, shape (N, modes)."""
    undamped_reason: str
    markovian: bool
    """Whether the leads were those of the closed formula."""
    error: float
    local: LocalValues | None = None
    finite_uu: Array | None = None
    """With zero modes, <uu> without the part that grows."""
    terms: TermValues | None = None
    virial: Array | None = None
    """With terms: twice the harmonic potential energy of each coordinate, less its <p²>."""
    spectrum: MomentumSpectrum | None = None
    hartree_distance: float | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "wide_band" in state:  # an earlier release pickled them as a file holds them
            state = vars(upward.call("SteadyParts.__setstate__", state))
        vars(self).update(state)

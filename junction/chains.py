"""The spring chain of the paper, with optional disorder and probes."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from junction.anharmonic import Anharmonic
from junction.errors import InputError
from junction.leads.chain import ChainLead
from junction.numerics.arrays import Array
from junction.reading.quantities import quantity
from junction.runtime import checks
from junction.runtime.limits import require_center_fits
from junction.starts import Kick
from junction.system import Junction
from junction.units import unit_system

Strengths = float | str | tuple[float | str, float | str]


def chain_force_constants(sites: int, spring: float) -> Array:
    """Return the tridiagonal matrix (2k, −k)."""
    sites = checks.integer("sites", sites, minimum=1)
    require_center_fits(sites)
    return spring * (2 * np.eye(sites) - np.eye(sites, k=1) - np.eye(sites, k=-1))


def spring_chain(
    sites: int = 2,
    k_center: float = 1.0,
    k_coupling: float = 0.5,
    k_lead: float = 1.0,
    t_left: float | str = 5.0,
    t_right: float | str = 1.0,
    t_center: float | str | None = None,
    cutoff: float | str | None = None,
    units: str = "natural",
    masses: ArrayLike | None = None,
    *,
    start: str = "uncoupled",
    kick: Kick | None = None,
    fput: Strengths | None = None,
    phi4: Strengths | None = None,
) -> Junction:
    """Return a uniform chain with a spring-chain lead on each end site.

    Parameters
    ----------
    sites
        The number of sites in the center.
    k_center
        The spring within the center.
    k_coupling
        The entry of the force constants that joins each end site to its lead.
    k_lead
        The spring within the leads.
    t_left
        The temperature of the left lead, in K in physical units.
    t_right
        That of the right lead.
    t_center
        That of the center before t = 0. By default it is the leads' mean.
    cutoff
        Of the wide-band methods: a frequency, or "sum-rule". By default it is the band top.
    units
        "natural", or "physical" for eV/Å², u, K and fs.
    masses
        One for all sites, or one for each.
    start
        "uncoupled", "equilibrium" or "steady": the state before t = 0.
    kick
        Kinetic energy added at t = 0, by coordinate, atom or mode, like ``{0: 0.5}``.
    fput
        g₄, or the pair (g₃, g₄), of a term on each bond of the center.
    phi4
        The same for a term on each site.

    See Also
    --------
    Junction, ChainLead, solve

    Examples
    --------
    >>> pf.spring_chain(3, k_center=1, k_coupling=0.5).bonds
    ((0, 1), (1, 2))
    """
    physical = unit_system(units).name == "physical"

    def checked(
        field: str, value: object, kind: str, check: Callable[[str, float], float]
    ) -> float:
        return check(field, quantity(field, value, kind, physical))

    matrix = chain_force_constants(sites, checked("k_center", k_center, "spring", checks.positive))
    coupling = checked("k_coupling", k_coupling, "spring", checks.number)
    spring = checked("k_lead", k_lead, "spring", checks.positive)
    leads = [
        ChainLead(
            {site: coupling},
            spring,
            checked(field, value, "temperature", checks.non_negative),
            cutoff,
        )
        for site, field, value in ((0, "t_left", t_left), (len(matrix) - 1, "t_right", t_right))
    ]
    terms = _terms("fput", fput, "bond", list(pairwise(range(len(matrix))))) + _terms(
        "phi4", phi4, "site", range(len(matrix))
    )
    return Junction(
        matrix, leads, t_center, units, masses, start=start, kick=kick, anharmonic=terms
    )


def _terms(name: str, strengths: Any, kind: str, places: Sequence[Any]) -> list[Anharmonic]:
    if strengths is None:
        return []
    if np.shape(strengths) not in ((), (2,)) or not places:
        raise InputError(
            f"{name} is {strengths!r}; give the quartic constant or the pair (cubic, quartic), "
            f"for a chain with at least one {kind}."
        )
    cubic, quartic = strengths if np.ndim(strengths) else (0.0, strengths)
    return [Anharmonic(**{kind: place}, cubic=cubic, quartic=quartic) for place in places]


def random_masses(sites: int, spread: float, seed: int, mean: ArrayLike = 1.0) -> Array:
    """Return masses drawn uniformly from mean · (1 ± spread); one seed always gives the same.

    Parameters
    ----------
    sites
        The number of sites in the center.
    spread
        Half the width of the range, relative to the mean.
    seed
        Of the random numbers.
    mean
        The mean mass, or one for each site.
    """
    sites, seed = checks.integer("sites", sites, minimum=1), checks.integer("seed", seed)
    if not 0 <= checks.number("spread", spread) < 1:
        raise InputError(
            f"spread is {spread}; give a number from 0 to below 1, so masses stay positive."
        )
    # The raw stream of a bit generator is the part of NumPy's random numbers that never changes.
    uniform = (np.random.PCG64(seed).random_raw(sites) >> np.uint64(11)) / 2.0**53
    masses: Array = checks.array("mean", mean) * (1 + spread * (2 * uniform - 1))
    return masses


def with_probes(
    junction: Junction, coupling: float, spring: float | None = None, sites: ArrayLike | None = None
) -> Junction:
    """Return the junction with a probe on each of ``sites``, or on all, at floating temperature.

    A probe stiffens its site. The default ``spring`` gives the probes a band wide enough to damp
    every mode that results.

    Parameters
    ----------
    junction
        The center with its leads.
    coupling
        The entry of the force constants that joins each probe to its site.
    spring
        The spring within each probe.
    sites
        The coordinates that get one. By default all do.
    """
    coupling = junction.quantity("coupling", coupling, "spring")
    if spring is None:
        lightest = float(junction.masses.min())
        top = junction.model.top_frequency * junction.frequency_scale
        spring = top**2 / 2 + abs(coupling) / lightest**0.5
    chosen: Array = (
        np.arange(junction.size) if sites is None else checks.array("sites", sites).ravel()
    )
    probes = [ChainLead({site: coupling}, spring, probe=True) for site in chosen]
    return junction.replace(leads=[*junction.leads, *probes])

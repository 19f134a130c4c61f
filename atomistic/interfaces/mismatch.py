"""The diffuse mismatch model and the ballistic limits, from two bulk crystals of any lattices."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atomistic.constants.crystal import Crystal
from atomistic.constants.sum_rule import with_self_terms, without_drift
from atomistic.interfaces.cells.planes import normal_of
from atomistic.interfaces.interface import kelvins
from atomistic.interfaces.sums import SIZES, capacities
from atomistic.structures.connectivity import reduced_vectors
from junction.errors import InputError, ValidityWarning, warn, warn_if_missed
from junction.leads.dispersion import signed_root
from junction.numerics.arrays import Array, batches, largest
from junction.runtime import checks
from junction.runtime.display import Summarised, Summary
from junction.runtime.threads import in_threads, single_threaded_blas
from junction.units import PHYSICAL

_MOST_WAVES = 400_000


@dataclass(frozen=True, eq=False, repr=False)
class MismatchEstimate(Summarised):
    """Three conductances in ``unit`` at ``temperatures``, with a relative ``error_estimate``."""

    temperatures: Array
    diffuse_mismatch: Array
    ballistic_left: Array
    ballistic_right: Array
    unit: str
    error_estimate: float

    def tables(self) -> dict[str, dict[str, Any]]:
        names = ("diffuse_mismatch", "ballistic_left", "ballistic_right")
        curves = {f"{name} ({self.unit})": np.ravel(getattr(self, name)) for name in names}
        return {"conductance": {"temperature (K)": np.ravel(self.temperatures), **curves}}

    def summary(self) -> Summary:
        line = f"Estimates from the two bulks alone, summed to {self.error_estimate:.1e}"
        return Summary([line], list(self.tables().values()))


def mismatch_conductance(
    left: Crystal,
    right: Crystal,
    temperatures: ArrayLike,
    miller: ArrayLike = (1, 0, 0),
    tol: float = 1e-2,
    *,
    limits: bool = False,
) -> Any:
    """Return the diffuse mismatch model's conductance per area, in the shape of ``temperatures``.

    With M(ω) the outgoing waves per area of a bulk, its transmission is M_L M_R/(M_L + M_R).

    Parameters
    ----------
    left, right
        Crystals of any lattices: two solids (W/m²K), two sheets (W/mK) or two wires (W/K).
    temperatures
        In K.
    miller
        The plane's indices in each crystal's cell as it is given: three, or three for each side.
    tol
        The relative error of the sums over the two zones.
    limits
        Return a ``MismatchEstimate``, which also has each bulk's ballistic limit.
    """
    kelvin, tol, indices = (
        kelvins("temperatures", temperatures),
        checks.tolerance(tol),
        checks.array("miller", miller),
    )
    if indices.shape not in ((3,), (2, 3)):
        raise InputError(f"miller is {miller!r}; give three indices, or three for each side.")
    zones = [
        _Zone(*side) for side in zip((left, right), np.broadcast_to(indices, (2, 3)), strict=True)
    ]
    if len(zones[0].lattice) != len(zones[1].lattice):
        raise InputError(
            f"The crystals repeat in {len(zones[0].lattice)} and {len(zones[1].lattice)} "
            "directions; give two solids, two sheets or two wires."
        )
    weights, density, before = capacities(kelvin.ravel()), 32.0, None
    while True:
        with single_threaded_blas():
            samples = [zone.sampled(density) for zone in zones]
        top = 1.02 * max(largest(omega) for omega, *_ in samples)
        bounds = np.union1d(
            np.geomspace(1e-6 * top, top / 8, 150)[:-1], np.linspace(top / 8, top, int(3 * density))
        )
        counts = [_binned(*sample, bounds) + 1e-300 for sample in samples]
        middles, conductances = (bounds[1:] + bounds[:-1]) / 2, np.zeros((3, kelvin.size))
        for side, (omega, _, flux) in enumerate(samples):
            crossing = np.interp(omega, middles, counts[1 - side] / (counts[0] + counts[1]))
            for part in batches(omega.size, kelvin.size):
                conductances[[0, 1 + side]] += np.array(
                    [flux[part] * crossing[part] / 2, flux[part]]
                ) @ weights(omega[part])
        error = (
            np.inf if before is None else largest((conductances - before) / (conductances + 1e-300))
        )
        if error < tol or (before is not None and samples[0][0].size > 6 * _MOST_WAVES):
            break
        before, density = conductances, 1.5 * density
    for name, zone in zip(("left", "right"), zones, strict=True):
        if zone.imaginary > 0.01 * top:
            warn(
                f"The {name} crystal has an imaginary mode at "
                f"{PHYSICAL.show_frequency(zone.imaginary, True)}. The slow waves beside it are "
                "partly missed, which lowers the cold values by more than tol. Relax it.",
                ValidityWarning,
            )
    warn_if_missed("The sums over the zones", error, tol)
    across = len(zones[0].lattice) - 1
    curves = (conductances * PHYSICAL.power / PHYSICAL.temperature * 1e10**across).reshape(
        3, *kelvin.shape
    )
    return (
        MismatchEstimate(kelvin, curves[0], curves[1], curves[2], f"W/{SIZES[across]}K", error)
        if limits
        else curves[0]
    )


class _Zone:
    """The waves of one crystal, in its smallest cell."""

    def __init__(self, crystal: Crystal, miller: Array) -> None:
        if not isinstance(crystal, Crystal):
            raise InputError(
                f"The mismatch model needs two crystals, not {type(crystal).__name__}."
            )
        crystal.require_resolved()
        normal, (whole, repeating) = (
            normal_of(crystal.atoms, miller, "miller"),
            crystal.in_one_piece(),
        )
        if (small := whole.smallest()) is not whole:
            whole, repeating = small.in_one_piece()
        # Least squares mends the part of the sum rule that no block within one atom can.
        blocks = without_drift(with_self_terms(whole.constants.symmetrised()), math.inf).blocks
        self.lattice = reduced_vectors(np.array(whole.atoms.cell.complete()), repeating)[repeating]
        dual = np.linalg.pinv(self.lattice)
        normal = normal @ dual @ self.lattice
        if largest(normal) < 1e-6:
            raise InputError(
                "No force constant joins the cells across this plane; give another miller."
            )
        self.imaginary = 0.0
        """The largest imaginary frequency among the last samples."""
        self._along = self.lattice @ normal / np.linalg.norm(normal)
        roots = np.sqrt(np.repeat(whole.atoms.get_masses(), 3))
        self._cells = np.array(list(blocks)) @ whole.atoms.cell.complete() @ dual
        self._blocks = np.array(list(blocks.values())) / np.outer(roots, roots)

    def sampled(self, density: float) -> tuple[Array, Array, Array]:
        """Return each state's ω, the range of ω that it stands for, and its flux per area.

        The mesh crowds round the origin, for the long waves of a cold solid.
        """
        # Fewer dimensions afford more waves, which a wire needs where a bending branch leaves zero.
        density *= {1: 256, 2: 4, 3: 1}[len(self.lattice)]
        counts = 2 * np.ceil(density / np.linalg.norm(self.lattice, axis=1) / 2 + 1).astype(int)
        even = (np.indices(counts).reshape(counts.size, -1).T + 0.5) / counts - 0.5
        even = even[even[:, 0] > 0]  # time reversal gives the other half
        waves, steps = (
            2 * np.pi * even - np.sin(2 * np.pi * even),
            2 * np.pi * (1 - np.cos(2 * np.pi * even)) / counts,
        )
        size, flat = self._blocks.shape[1], self._blocks.reshape(len(self._blocks), -1)
        volume = (
            math.sqrt(np.linalg.det(self.lattice @ self.lattice.T)) * (2 * np.pi) ** counts.size
        )

        def solved(part: slice) -> Array:
            phases = np.exp(1j * waves[part] @ self._cells.T)
            squares, modes = np.linalg.eigh((phases @ flat).reshape(-1, size, size))
            omega = np.sqrt(squares.clip(1e-30))
            slopes = ((1j * self._cells.T[:, None] * phases) @ flat).reshape(
                counts.size, -1, size, size
            )
            speeds = (
                (modes.conj() * (slopes @ modes)).sum(axis=2).real / (2 * omega) * (squares > 1e-30)
            )
            spans = np.linalg.norm(speeds * steps[part].T[..., None], axis=0)
            flux = (
                np.abs(np.tensordot(self._along, speeds, 1))
                * steps[part].prod(axis=1)[:, None]
                / volume
            )
            return np.array([signed_root(squares), spans, flux]).reshape(3, -1)

        omega, spans, flux = np.hstack(
            list(in_threads(solved, batches(len(waves), size**2 + len(flat), 2**17)))
        )
        self.imaginary = -min(0.0, omega.min())
        return omega.clip(1e-15), spans, flux


def _binned(omega: Array, spans: Array, flux: Array, bounds: Array) -> Array:
    """Return the flux in each bin, with each state spread evenly over its range."""
    spans, below = np.clip(spans, 1e-3 * omega, 2 * omega), np.zeros(bounds.size)
    for sign in (-1, 1):
        ends, slopes = omega + sign * spans / 2, -sign * flux / spans
        places = np.searchsorted(bounds, ends)
        rate, offset = (
            np.bincount(places, factor, bounds.size + 1)[:-1].cumsum()
            for factor in (slopes, slopes * ends)
        )
        below += rate * bounds - offset
    return np.diff(below).clip(0)

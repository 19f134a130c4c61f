"""An interface whose atoms are mixed at random near its plane, as a mean over samples."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from atomistic.interfaces.cells.unfolding import Layer
from atomistic.interfaces.four_probe import four_probe
from atomistic.interfaces.joining.joint import settled
from atomistic.interfaces.joining.search import Search
from atomistic.interfaces.joining.stacking import Stacking
from atomistic.interfaces.slab import Slab
from atomistic.structures.connectivity import locate
from junction.console import printable
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, largest
from junction.runtime.extras import optional
from junction.runtime.limits import require_center_fits
from junction.runtime.progress import track

if TYPE_CHECKING:
    from atomistic.interfaces.interface import Interface

_MISPLACED = 0.8  # Å, between a site and its counterpart in a compound on the other side


class MixedInterface:
    """What ``Interface.mixed`` returns. Each method gives the mean of the samples' own.

    Attributes
    ----------
    samples
        An ``Interface`` for each arrangement of the atoms.
    standard_error
        Of the last mean, in its unit and its shape.
    error_estimate
        The relative error of the samples' own sums, which comes on top of that.
    report
        How the samples were made.
    """

    thickness = 0.0

    def __init__(self, samples: Sequence["Interface"], report: Sequence[str]) -> None:
        self.samples, self.report = tuple(samples), tuple(report)
        self.unit, self.flux_unit = samples[0].unit, samples[0].flux_unit
        self.standard_error: Any = math.nan
        self.error_estimate = math.nan

    def __repr__(self) -> str:
        lines = f"Mixed interface; conductance in {self.unit}", *self.report
        return printable("\n".join(lines))

    def conductance(self, temperatures: ArrayLike, tol: float = 1e-2, **where: Any) -> Array:
        """Return the mean conductance in ``unit``.

        Parameters
        ----------
        temperatures
            One or many, in K.
        tol
            The relative error that each sample's sum is to reach.
        **where
            ``workers``, ``client``, ``scheduler`` and ``store``, as in ``sweep``.
        """
        return self._mean(lambda sample: sample.conductance(temperatures, tol, **where), where)

    def four_probe_conductance(
        self, temperatures: ArrayLike, tol: float = 1e-2, **where: Any
    ) -> Array:
        """Return the four-probe value of the mean conductance; see that of ``Interface``.

        Parameters
        ----------
        temperatures, tol, **where
            As in ``conductance``.
        """
        mean, limits, doubts = self.conductance(temperatures, tol, **where), [], []
        for side in (0, 1):
            bulk = self.samples[0].of_slab(self.samples[0].slab.bulk(side))
            limits.append(bulk.conductance(temperatures, tol, **where))
            doubts.append(bulk.error_estimate * limits[-1])
        value, error = four_probe([mean, *limits], [self.error_estimate * mean, *doubts])
        with np.errstate(all="ignore"):
            self.standard_error = self.standard_error * (value / mean) ** 2
            self.error_estimate = largest(np.nan_to_num(error / value, nan=0.0))
        return value

    def heat_flux(
        self, t_left: float | str, t_right: float | str, tol: float = 1e-2, **where: Any
    ) -> float:
        """Return the mean flow from left to right, in ``flux_unit``.

        Parameters
        ----------
        t_left, t_right
            The two temperatures, in K.
        tol, **where
            As in ``conductance``.
        """
        return float(self._mean(lambda one: one.heat_flux(t_left, t_right, tol, **where), where))

    def _mean(self, quantity: Callable[["Interface"], Any], where: dict[str, Any]) -> Array:
        if where.get("inelastic"):
            raise InputError("inelastic is for a sharp plane, and not for a mixed one.")
        values = np.array([quantity(sample) for sample in track(self.samples, "samples")])
        self.standard_error = values.std(axis=0, ddof=1) / math.sqrt(len(values))
        self.error_estimate = max(sample.error_estimate for sample in self.samples)
        return np.asarray(values.mean(axis=0))


def by_masses(slab: Slab, width: float, cells: list[int], seeds: list[Any]) -> list[Slab]:
    """Return samples that have the force constants of the sharp interface."""
    if slab.scatterers is None or slab.masses is None:
        raise InputError("This interface was stored without its atoms; build it again.")
    positions, normal = slab.scatterers.positions, slab.normal
    plane = _plane(positions @ normal, slab.scatterers.depths > 0)
    layers, (left, right) = slab.layers, (len(layer.masses) for layer in slab.layers)
    while (
        min(plane - (positions[:left] @ normal).max(), (positions[-right:] @ normal).min() - plane)
        < width
    ):
        require_center_fits(3 * math.prod(cells) * len(positions))
        ends = positions[:left] + layers[0].step, positions[-right:] + layers[1].step
        positions, slab = np.vstack([ends[0], positions, ends[1]]), slab.lengthened()
    require_center_fits(3 * math.prod(cells) * len(positions))
    masses, sites = np.asarray(slab.masses)[left:-right], positions[left:-right]
    near = np.abs(sites @ normal - plane) < width
    choices = np.array([masses, masses])
    for side, layer in enumerate(layers):
        foreign = near & ((sites @ normal > plane) != side)
        choices[side, foreign] = layer.masses[_counterparts(layer, slab.across, sites[foreign])]
    wide, own = _tiled(slab, cells), np.tile(masses, math.prod(cells))
    choices, samples = np.tile(choices, math.prod(cells)), []
    _require_some(near, width)
    for seed in seeds:
        drawn = choices[np.random.default_rng(seed).integers(2, size=own.size), range(own.size)]
        scale = np.sqrt(own / drawn).repeat(3)
        samples.append(
            replace(
                wide,
                center=wide.center * np.outer(scale, scale),
                leads=tuple((*lead[:2], lead[2] * scale[:, None]) for lead in wide.leads),
                masses=np.concatenate([wide.layers[0].masses, drawn, wide.layers[1].masses]),
            )
        )
    return samples


def by_relaxing(
    search: Search, stacking: Stacking, width: float, cells: list[int], seeds: list[Any]
) -> list[tuple[Slab, Any]]:
    """Return samples with other elements, each relaxed and with its own force constants."""
    search = search.deeper_by(width)
    wide = stacking.deepened(search.depth).tiled(cells)
    atoms, sides, lattice = wide.atoms, wide.sides, wide.halves[0].lattice
    heights = atoms.positions[:, 2]
    near = np.abs(heights - _plane(heights, sides == 1)) < width
    _require_some(near, width)
    others, samples = np.arange(len(atoms)), []
    for side, half in enumerate(wide.halves):
        first, foreign = np.flatnonzero((sides == side) & (wide.parts == 1)), near & (sides != side)
        step = half.sign * half.layer_cells * half.cell.cell[2]
        layer = Layer(atoms.positions[first], atoms.get_masses()[first], step)
        others[foreign] = first[_counterparts(layer, lattice, atoms.positions[foreign])]
    for number, seed in enumerate(track(seeds, "relaxing samples")):
        swapped = np.random.default_rng(seed).integers(2, size=len(atoms)) == 1
        sample = replace(wide, species=np.where(swapped, others, range(len(atoms))))
        sample, slab, shown, lowest = settled(search, sample)
        if lowest < -((0.01 * slab.top) ** 2):
            warn(f"Sample {number} has an imaginary mode; try more cells.", ValidityWarning)
        samples.append((replace(slab, report=()), shown))
    return samples


def _plane(heights: Array, right: Array) -> float:
    return float(heights[~right].max() + heights[right].min()) / 2


def _require_some(near: Array, width: float) -> None:
    if width and not near.any():
        warn(f"No atom lies within {width:g} Å of the plane, so none is mixed.", ValidityWarning)


def _counterparts(layer: Layer, across: Array, sites: Array) -> Array:
    """Return for each site the atom of a side's layer that would stand there."""
    if not np.ptp(layer.masses) or not len(sites):
        return np.zeros(len(sites), int)
    cell = np.pad(np.vstack([across, layer.step]), [(0, 2 - len(across)), (0, 0)])
    atoms, _, misses = locate(
        optional("ase", "atoms").Atoms(positions=layer.positions, cell=cell), sites
    )
    if misses.max() > _MISPLACED:
        raise InputError(
            "One side is a compound whose lattice the other does not continue, so a site has no "
            "species of that side. Mix the atoms yourself, and use Interface.from_structure."
        )
    return atoms


def _tiled(slab: Slab, cells: list[int]) -> Slab:
    """Return it in a wider cell, with the atoms of one copy after another."""
    copies = np.array(list(np.ndindex(*cells))).reshape(math.prod(cells), len(cells))
    homes, within = np.divmod(copies[:, None] + slab.offsets.astype(int), np.array(cells, int))
    names = sorted(set(map(tuple, homes.reshape(homes.shape[0] * homes.shape[1], -1).tolist())))

    def tiled(blocks: Array) -> Array:
        wide = np.zeros((len(names), len(copies), blocks.shape[1], len(copies), blocks.shape[2]))
        for copy, offset in np.ndindex(*homes.shape[:2]):
            other = copies.tolist().index(within[copy, offset].tolist())
            wide[names.index(tuple(homes[copy, offset].tolist())), copy, :, other] += blocks[offset]
        return wide.reshape(len(names), len(copies) * blocks.shape[1], -1)

    shifts, identity = (copies @ slab.across)[:, None], np.eye(len(cells), dtype=int)
    return replace(
        slab,
        offsets=np.reshape(names, (len(names), len(cells))),
        center=tiled(slab.center),
        leads=tuple(tuple(map(tiled, lead)) for lead in slab.leads),
        across=slab.across * np.array(cells)[:, None],
        extent=slab.extent * len(copies),
        symmetries=np.array([identity, -identity][: 1 + bool(cells)]),
        folding=None,
        report=(),
        layers=tuple(
            Layer(
                (one.positions + shifts).reshape(-1, 3), np.tile(one.masses, len(copies)), one.step
            )
            for one in slab.layers
        ),
        scatterers=None,
    )

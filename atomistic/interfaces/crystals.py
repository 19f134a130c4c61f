"""Makes a ``Slab`` from crystals of one lattice."""

from dataclasses import replace

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.constants.sum_rule import diagonal_drift
from atomistic.interfaces.building import checked_drift, cut_slab, symmetric, symmetries_of
from atomistic.interfaces.cells.matching import MismatchError, aligned
from atomistic.interfaces.cells.planes import normal_of, oriented, plane_cell, terminated
from atomistic.interfaces.cells.unfolding import Layer
from atomistic.interfaces.layered.sequence import checked_layers, shortened
from atomistic.interfaces.layered.slab import stretched
from atomistic.interfaces.scatterers import Scatterers
from atomistic.interfaces.slab import Slab
from atomistic.structures.connectivity import locate
from junction.errors import InputError, ValidityWarning, choice, warn
from junction.numerics.arrays import Array, largest
from junction.runtime import checks
from junction.runtime.limits import require_center_fits


def slab_of_crystals(
    left: Crystal,
    right: Crystal,
    axis: object,
    mismatch: float,
    sum_rule: bool,
    termination: int | str,
    films: object = (),
) -> Slab:
    """The films begin at cell 0. Across a plane, force constants are the mean of both sides."""
    for crystal in (left, right):
        if not isinstance(crystal, Crystal):
            raise InputError(f"An interface needs two crystals, not {type(crystal).__name__}.")
        crystal.require_resolved()
    as_written = isinstance(termination, str) and bool(choice("termination", termination, ["cell"]))
    normal, left = normal_of(left.atoms, axis), left.in_one_piece()[0]
    given, plane = plane_cell(left.atoms, left.axes, normal)
    given = np.delete(given, plane, axis=0)
    match = aligned(left, right, normal, checks.non_negative("mismatch", mismatch), as_written)
    between, stack, notes = _films(films, left, match.left, normal, mismatch, as_written)
    crystals, plane = oriented([match.left, match.right, *between], normal)
    report = list(dict.fromkeys(left.source.noise.report + right.source.noise.report))
    if len(match.left.atoms) != len(left.atoms):
        report.append(f"The common cell has {len(match.left.atoms)} atoms.")
    if match.angle:
        report.append(
            f"The right crystal was turned by {match.angle:.4g}° onto the lattice of the left."
        )
        warn(f"{report[-1]} For a twin or a twist, use Interface.from_structure.", ValidityWarning)
    if not isinstance(termination, str):
        crystals, description = terminated(crystals, plane, termination)
        report += filter(None, [description])
    crystals = list(map(symmetric, crystals))
    thickness, size = max(c.layer_thickness(plane) for c in crystals), 3 * len(match.left.atoms)
    inner, places = shortened(stack, thickness)
    require_center_fits((6 * thickness + len(inner)) * size)

    def kind(cell: int) -> int:
        return 0 if cell < 0 else 1 if cell >= len(inner) else 2 + inner[cell]

    coupled = [a for a in range(3) if a != plane and any(a in c.axes for c in crystals)]
    offsets = sorted({tuple(cell[a] for a in coupled) for c in crystals for cell in c.blocks})
    home = offsets.index((0,) * len(coupled))
    tables = np.zeros((len(crystals), len(offsets), 2 * thickness + 1, size, size))
    for table, crystal in zip(tables, crystals, strict=True):
        for cell, values in crystal.blocks.items():
            table[offsets.index(tuple(cell[a] for a in coupled)), cell[plane] + thickness] = values
        if sum_rule:
            table[home, thickness] -= checked_drift(table.sum(axis=(0, 1)), largest(table))

    def block(a: int, b: int) -> Array:
        if abs(a - b) > thickness:
            return np.zeros_like(tables[0, :, 0])
        values: Array = (
            tables[kind(a), :, b - a + thickness] + tables[kind(b), :, b - a + thickness]
        ) / 2
        if a == b:  # the diagonal makes up for what the mean has changed
            others = (
                block(a, c) - tables[kind(a), :, c - a + thickness]
                for c in range(a - thickness, a + thickness + 1)
                if c != a
            )
            values[home] -= diagonal_drift(np.sum(list(others), axis=(0, 1)))
        return values

    def cut(rows: Array, columns: Array) -> Array:
        roots = [
            np.sqrt(np.repeat([crystals[kind(c)].atoms.get_masses() for c in sites], 3))
            for sites in (rows, columns)
        ]
        weighted: Array = np.block([[block(a, b) for b in columns] for a in rows]) / np.outer(
            *roots
        )
        return weighted

    layer = np.arange(thickness)
    layers = [
        (layer + first * thickness + start, layer + second * thickness + start)
        for first, second, start in ((-2, -3, 0), (1, 2, len(inner)))
    ]
    near: Array = np.arange(-2, len(inner) + 2)
    sites = crystals[0].atoms[np.tile(np.arange(size // 3), near.size)]
    sites.positions += np.outer(near.repeat(size // 3), sites.cell[plane])
    weights = np.concatenate([crystals[kind(n)].atoms.get_masses() + 1000 * (n + 2) for n in near])
    lattice, filled = np.array(sites.cell.complete()), crystals[0].in_one_piece()[1]
    filled[plane] = False
    cells: Array = np.arange(-2 * thickness, 2 * thickness + len(inner))
    masses = np.array([crystals[kind(cell)].atoms.get_masses() for cell in cells])
    slab = cut_slab(
        cut,
        offsets,
        cells[thickness:-thickness],
        layers,
        lattice[coupled],
        lattice[filled],
        masses.ravel(),
        given,
    )
    if (
        not slab.dimensions
        and slab.has_angle_springs
        and largest(np.diff(tables, axis=0)) > 1e-3 * largest(tables)
    ):
        warn(
            "The mean of two wires' force constants resists a rigid rotation, so it reflects slow "
            "twisting and bending waves: the conductance is too low, by a third or more when "
            "cold. Use Interface.from_structure with the force constants of the joined wire.",
            ValidityWarning,
        )
    slab = slab.with_sum_rule() if sum_rule else slab
    first = tuple(
        Layer(
            (
                crystal.atoms.get_scaled_positions(False)
                + np.outer(cells, np.eye(3)[plane])[:, None]
            ).reshape(-1, 3)
            @ lattice,
            np.tile(crystal.atoms.get_masses(), thickness),
            (beyond - cells)[0] * lattice[plane],
        )
        for crystal, (cells, beyond) in zip(crystals, layers, strict=False)
    )
    symmetries = symmetries_of(slab, sites.positions, weights)
    scatterers = Scatterers(
        (crystals[0].atoms.positions + np.outer(cells, lattice[plane])[:, None]).reshape(-1, 3),
        np.repeat(cells + 0.5, size // 3),
        (-thickness, thickness),
        tuple(crystal.cubic for crystal in crystals[:2]),
    )
    slab = replace(
        slab,
        symmetries=symmetries,
        report=(*report, *notes, *slab.report),
        layers=first,
        scatterers=scatterers,
    )
    if not stack:
        return slab
    origins = np.outer(range(len(inner) + 1), lattice[plane])
    return stretched(slab, cells[thickness:-thickness].repeat(size // 3), origins, places)


def _films(
    layers: object, left: Crystal, common: Crystal, normal: Array, mismatch: float, as_written: bool
) -> tuple[list[Crystal], list[int], list[str]]:
    """Return the distinct crystals on the sites of the ``common`` cell, and which fills each cell.

    A layer's number of cells counts the lattice planes of its own cell, as it is given.
    """
    films: dict[int, tuple[Crystal, int, int]] = {}
    kinds, report = [], []
    for number, (crystal, cells) in enumerate(checked_layers(layers, "crystal")):
        if id(crystal) not in films:
            if not isinstance(crystal, Crystal):
                raise InputError(
                    f"layers[{number}] has {type(crystal).__name__}, but no crystal. "
                    "Interface.between takes structures."
                )
            crystal.require_resolved()
            try:
                match = aligned(common, crystal, normal, mismatch, as_written)
            except MismatchError as error:
                raise InputError(f"layers[{number}] does not fit the left side. {error}") from None
            if len(match.left.atoms) != len(common.atoms):
                raise InputError(
                    f"layers[{number}] has a larger cell than both sides; give them in that cell."
                )
            if match.angle:
                report.append(f"layers[{number}] was turned by {match.angle:.4g}° onto the left.")
                warn(report[-1], ValidityWarning)
            counted = left if match.angle and len(crystal.atoms) == len(left.atoms) else crystal
            film = _on_sites_of(common, match.left, match.right)
            films[id(crystal)] = film, len(films), _periods(counted, common, normal, number)
        _, kind, periods = films[id(crystal)]
        kinds += [kind] * (cells * periods)
    return [film for film, *_ in films.values()], kinds, report


def _on_sites_of(common: Crystal, matched: Crystal, film: Crystal) -> Crystal:
    """The matching may have chosen other images of the atoms, or other lattice vectors."""
    if matched is common:
        return film
    atoms, sites = common.atoms.copy(), locate(film.atoms, common.atoms.positions)[0]
    atoms.numbers = film.atoms.numbers[sites]
    atoms.set_masses(film.atoms.get_masses()[sites])
    return film.placed(atoms)


def _periods(crystal: Crystal, common: Crystal, normal: Array, number: int) -> int:
    """Return how many periods of the common cell lie between two lattice planes of a crystal."""
    lattice, plane = plane_cell(common.atoms, common.axes, normal)
    heights = np.array(crystal.atoms.cell)[crystal.axes] @ normal / abs(lattice[plane] @ normal)
    periods = int(np.gcd.reduce(heights.round().astype(int)))
    if not periods or largest(heights - heights.round()) > 0.2 * largest(heights):
        raise InputError(
            f"A cell of layers[{number}] is no whole number of the common cell's periods along "
            "the flow; give that crystal in the cell of the left one."
        )
    return periods

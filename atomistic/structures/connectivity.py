"""In which directions a set of atoms repeats, whatever cell and images a file has chosen."""

from itertools import product
from typing import Any

import numpy as np
import scipy

from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.runtime.extras import optional

VACUUM = 4.5
"""Atoms that are this far from their images (Å) do not repeat in that direction."""


def neighbours(atoms: Any, longest: float = np.inf) -> Array:
    """Return the pairs that no vacuum parts, as rows: first, second, and the second's cell."""
    links, distances = pairs_within(atoms, VACUUM)
    nearest = (distances if distances.size else pairs_within(atoms, 6.5)[1]).min(initial=6.5)
    if 1.25 * nearest > VACUUM:
        links, distances = pairs_within(atoms, 1.25 * nearest)
    return links[distances < longest]


def pairs_within(atoms: Any, radius: float) -> tuple[Array, Array]:
    """Return all pairs within ``radius`` (Å), in rows like ``neighbours``, and distances."""
    periodic, lattice = atoms.pbc & (atoms.cell.lengths() > 0), np.array(atoms.cell.complete())
    short = reduced_vectors(lattice, periodic)
    homes = np.floor(atoms.positions @ np.linalg.inv(short)) * periodic
    inside, reach = (
        atoms.positions - homes @ short,
        radius * np.linalg.norm(np.linalg.inv(short), axis=0),
    )
    spans = [range(-n, n + 1) for n in (np.ceil(reach) * periodic).astype(int)]
    scaled, tree, by_shift = inside @ np.linalg.inv(short), scipy.spatial.KDTree(inside), []
    for shift in np.array(list(product(*spans))):
        near = np.flatnonzero(
            (~periodic | (np.abs(scaled + shift - 0.5) < 0.5 + reach)).all(axis=1)
        )
        images = scipy.spatial.KDTree(inside[near] + shift @ short)
        pairs = tree.sparse_distance_matrix(images, radius, output_type="ndarray")
        a, b = pairs["i"], near[pairs["j"]]
        cells = (shift + homes[a] - homes[b]) @ (short @ np.linalg.inv(lattice)).round()
        by_shift.append(np.column_stack([a, b, cells, pairs["v"]])[(a != b) | shift.any()])
    table = np.concatenate(by_shift)
    return table[:, :5].astype(int), table[:, 5]


def require_neighbours(name: str, radius: float | None, atoms: Any) -> None:
    """Refuse a range within which some atom has no neighbour."""
    if radius and np.unique(pairs_within(atoms, radius)[0][:, 0]).size < len(atoms):
        raise InputError(
            f"{name} is {radius:g} Å, and some atoms have no neighbour that near; raise it."
        )


def in_one_piece(atoms: Any, links: Array) -> tuple[Any, Array]:
    """Return the same periodic structure, and along which cell vectors the ``links`` repeat.

    The cell is chosen so that these vectors span all that repeats. Along the others, atoms are
    moved by lattice vectors to where their links put them. What is so already stays as it is.
    """
    count, (first, second), offsets = len(atoms), links[:, :2].T, links[:, 2:]
    graph = scipy.sparse.coo_array((np.ones(first.size), (first, second)), (count, count)).tocsr()
    keys = np.append(first * count + second, second * count + first)
    by_key, steps = np.argsort(keys, kind="stable"), np.vstack([offsets, -offsets])
    labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    lattice, cells = np.array(atoms.cell.complete()), np.zeros((count, 3), int)
    for root in np.unique(labels, return_index=True)[1]:
        # Pieces that nothing links go to the image nearest to the first atom.
        apart = atoms.positions[root] - atoms.positions[0]
        cells[root] = (
            (shortest_vectors(atoms, apart[None])[0] - apart) @ np.linalg.inv(lattice)
        ).round()
        order, parents = scipy.sparse.csgraph.breadth_first_order(graph, root, directed=False)
        wanted = parents[order[1:]].astype(int) * count + order[1:]
        taken = steps[by_key[np.searchsorted(keys, wanted, sorter=by_key)]]
        for atom, step in zip(order[1:].tolist(), taken, strict=True):
            cells[atom] = cells[parents[atom]] + step
    windings = offsets + cells[first] - cells[second]
    basis, repeating = spanning_basis(np.unique(windings[windings.any(axis=1)], axis=0))
    moves = ((cells @ np.linalg.inv(basis)).round() * ~repeating) @ basis
    if not moves.any() and np.array_equal(basis, np.eye(3)):
        return atoms, repeating
    whole = atoms.copy()
    whole.positions += moves @ lattice
    whole.cell = basis @ np.array(atoms.cell)
    return whole, repeating


def spanning_basis(vectors: Array) -> tuple[Array, Array]:
    """Return a basis of the whole numbers in space, and which of its rows span the ``vectors``."""
    spanning, basis, rest = np.array(vectors.any(axis=0)), np.eye(3, dtype=int), vectors.copy()
    if not spanning.any() or np.linalg.matrix_rank(vectors) == spanning.sum():
        return basis, spanning
    spanning[:] = False
    for row in rest:  # Euclid's algorithm on the columns
        while (active := np.flatnonzero(row * ~spanning)).size > 1:
            low, high = sorted(active, key=lambda column: abs(row[column]))[:2]
            times = row[high] // row[low]
            rest[:, high] -= times * rest[:, low]
            basis[low] += times * basis[high]
        spanning[active] = True
    return basis, spanning


def isolated(atoms: Any) -> Any:
    """Return the atoms in one piece if vacuum parts them from all their images, or else None."""
    if atoms.pbc.any():
        atoms, repeating = in_one_piece(atoms, neighbours(atoms))
        if repeating.any():
            return None
    atoms = atoms.copy()
    atoms.pbc = False
    return atoms


def shortest_vectors(atoms: Any, vectors: Array) -> Array:
    """Return the vectors to the nearest periodic images."""
    if not atoms.pbc.any():
        return vectors
    shortest: Array = optional("ase.geometry", "atoms").find_mic(vectors, atoms.cell, atoms.pbc)[0]
    return shortest


def reduced_vectors(lattice: Array, chosen: Array) -> Array:
    """Return the lattice with the ``chosen`` vectors as short as they can be."""
    short = np.array(optional("ase.geometry", "atoms").minkowski_reduce(lattice, chosen)[0])
    return short if np.sum(short**2) < np.sum(lattice**2) - 1e-2 else lattice


def locate(atoms: Any, points: Array) -> tuple[Array, Array, Array]:
    """Return the atom whose image is nearest to each point, that image's cell, and its distance."""
    lattice, periodic = np.array(atoms.cell.complete()), atoms.cell.lengths() > 0
    short = reduced_vectors(lattice, periodic)
    lengths = np.linalg.norm(short, axis=1)
    box, scale = np.where(periodic, lengths, 1e7), np.linalg.inv(short) * lengths
    tree = scipy.spatial.KDTree(atoms.positions @ scale % box % box, boxsize=box)
    nearest = tree.query(points @ scale % box)[1]
    apart = points - atoms.positions[nearest]
    steps = (apart @ np.linalg.inv(short)).round() * periodic @ short
    cells = (steps @ np.linalg.inv(lattice)).round().astype(int)
    return nearest, cells, np.linalg.norm(apart - steps, axis=-1)

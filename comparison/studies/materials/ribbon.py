"""Structures of carbon, with force constants computed on the spot through ASE."""

from itertools import product
from typing import Any

import numpy as np
import scipy

from atomistic.constants.finite_differences import finite_difference_hessian
from atomistic.constants.molecule import Molecule
from atomistic.cutting.layers import Layers
from atomistic.cutting.partition import atomistic_junction
from junction.runtime import checks
from junction.runtime.extras import optional
from junction.system import Junction

# Carbon, from Tersoff, Phys. Rev. B 39, 5566 (1989); in eV and Å.
_TERSOFF_CARBON = {
    "m": 3.0, "gamma": 1.0, "lambda3": 0.0, "c": 38049.0, "d": 4.3484, "h": -0.57058,
    "n": 0.72751, "beta": 1.5724e-7, "lambda2": 2.2119, "B": 346.7, "R": 1.95, "D": 0.15,
    "lambda1": 3.4879, "A": 1393.6,
}  # fmt: skip
_TERSOFF_REACH = 3.0  # Å: to second neighbours


def graphene_ribbon(
    chains: int = 4,
    cells: int = 7,
    vacancy: bool = False,
    t_left: float = 400.0,
    t_right: float = 200.0,
    strain: float = 0.01,
) -> Junction:
    """Return ``cells`` cells of a zigzag ribbon, ``chains`` wide, between two halves of it.

    The atoms follow Tersoff's potential, with bare edges. The ribbon is relaxed and then
    stretched by ``strain``, which keeps it from buckling. A ``vacancy`` removes one atom from the
    middle, and the center relaxes around it.

    Parameters
    ----------
    chains
        The width, in zigzag chains.
    cells
        The length of the center, in cells.
    vacancy
        Whether one atom is missing in the middle.
    t_left
        The temperature of the left lead, in K in physical units.
    t_right
        That of the right lead.
    strain
        The stretch along the ribbon.
    """
    calculator = _tersoff()
    # A vacancy in a narrower ribbon leaves a dangling atom, which is unstable.
    chains = checks.integer("chains", chains, 4 if vacancy else 2)
    cells = checks.integer("cells", cells, 7 if vacancy else 1)
    cell = optional("ase.build", "atoms").graphene_nanoribbon(
        chains, 1, type="zigzag", saturated=False, C_C=1.46, vacuum=6.0
    )
    cell.calc = calculator
    _relax(cell, np.arange(len(cell)), stretch=True)
    cell.set_cell(cell.cell * [[1], [1], [1 + checks.number("strain", strain)]], scale_atoms=True)
    _relax(cell, np.arange(len(cell)))
    # A Newton step, because what force is left shows as an imaginary frequency of the twist.
    stiffness = finite_difference_hessian(cell, calculator)
    cell.positions += np.linalg.lstsq(stiffness, cell.get_forces().ravel(), 1e-6)[0].reshape(-1, 3)

    atoms, width = cell.repeat((1, 1, cells + 4)), len(cell)
    atoms.calc = calculator
    if vacancy:
        del atoms[
            int(np.linalg.norm(atoms.positions - atoms.positions.mean(axis=0), axis=1).argmin())
        ]
        # The outer cells of the center stay, so that the leads remain those of the perfect ribbon.
        _relax(atoms, np.arange(3 * width, len(atoms) - 3 * width))
    hessian = finite_difference_hessian(atoms, calculator, 2e-5, _TERSOFF_REACH)
    name = "graphene ribbon" + (" with a vacancy" if vacancy else "")
    count = len(atoms)
    leads = [
        Layers(range(width, 2 * width), range(width), t_left, "left"),
        Layers(
            range(count - 2 * width, count - width), range(count - width, count), t_right, "right"
        ),
    ]
    center = range(2 * width, count - 2 * width)
    return atomistic_junction(atoms, hessian, center, leads, sum_rule=True, name=name)


def _relax(atoms: Any, free: Any, stretch: bool = False) -> None:
    """Minimise the energy over the ``free`` atoms, and with ``stretch`` over the length along z."""
    positions, cell = atoms.get_positions(), np.array(atoms.cell)

    def energy(changes: Any) -> tuple[float, Any]:
        scale = np.array([1, 1, 1 + (changes[-1] / cell[2, 2] if stretch else 0)])
        moved = positions.copy()
        moved[free] += changes[:-1].reshape(-1, 3)
        atoms.set_cell(cell * scale)
        atoms.set_positions(moved * scale)
        tension = atoms.get_stress()[2] * atoms.get_volume() / atoms.cell[2, 2] if stretch else 0.0
        return atoms.get_potential_energy(), np.append(-atoms.get_forces()[free] * scale, tension)

    start = np.zeros(3 * len(free) + 1)
    # The bounds keep a trial step from breaking a bond.
    bounds, options = [(-0.3, 0.3)] * start.size, {"gtol": 1e-6, "ftol": 0.0, "maxcor": 40}
    energy(scipy.optimize.minimize(energy, start, jac=True, bounds=bounds, options=options).x)


def carbon_cage() -> Molecule:
    """Return the fullerene C₂₀ under Tersoff's potential. Atoms 0 and 19 are its poles."""
    golden = (1 + 5**0.5) / 2
    faces = [
        np.roll([0, a / golden, b * golden], n) for a in (1, -1) for b in (1, -1) for n in range(3)
    ]
    corners = np.vstack([list(product((1, -1), repeat=3)), faces])
    atoms = optional("ase", "atoms").Atoms(
        "C20", 1.2 * corners[np.argsort(corners.sum(axis=1), kind="stable")]
    )
    atoms.calc = _tersoff()

    def outward_force(size: float) -> float:
        atoms.positions *= size / np.linalg.norm(atoms.positions[0])
        return float(np.vdot(atoms.get_forces(), atoms.positions))

    # By symmetry only the size relaxes.
    outward_force(scipy.optimize.brentq(outward_force, 2.0, 2.3))
    return Molecule.from_calculator(atoms, atoms.calc)


def _tersoff() -> Any:
    module = optional("ase.calculators.tersoff", "atoms")
    return module.Tersoff({("C", "C", "C"): module.TersoffParameters(**_TERSOFF_CARBON)})

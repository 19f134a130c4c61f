"""What ``phonoflux inspect`` shows of a file of force constants, and a case to start from."""

import json
import os
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.anharmonic.bulk import mean_gruneisen
from atomistic.constants.crystal import Crystal
from atomistic.constants.molecule import Molecule
from atomistic.cutting.contacts import Contact
from junction.errors import InputError, ValidityWarning, ignoring, warn
from junction.leads.densities import Debye
from junction.numerics.arrays import Array, largest
from junction.runtime.display import Summarised, Summary
from junction.runtime.extras import optional
from junction.runtime.files import write_new_text
from junction.system import Junction

_NEGLIGIBLE = 1e-3  # of the largest force constant between two atoms


@dataclass(frozen=True, eq=False, repr=False)
class Inspection(Summarised):
    """A material as it was read. Printing it gives the report."""

    material: Molecule | Crystal

    @cached_property
    def smallest(self) -> Any:
        """A crystal in its primitive cell, or the molecule."""
        return self.material if isinstance(self.material, Molecule) else self.material.primitive()

    @cached_property
    def couplings(self) -> tuple[Array, Array]:
        """The distance in Å of each pair of atoms, and its largest force constant."""
        constants = self.smallest.constants
        distances = np.linalg.norm(constants.vectors[:, 0], axis=1)
        bonds = (distances > 0.05) & (constants.sizes > 0)
        return distances[bonds], constants.sizes[bonds]

    def dispersion(self) -> tuple[Array, Array, Array, list[str]]:
        """Return the distance along the zone's usual path, the frequencies, and its marks."""
        crystal = self.smallest
        cell = optional("ase.cell", "atoms").Cell(crystal.atoms.cell.complete())
        try:
            path = cell.bandpath(npoints=240, pbc=np.isin(range(3), crystal.axes))
        except Exception:  # ASE knows only some orientations of sheets and wires
            points = {"G": [0, 0, 0], **{"XYZ"[axis]: np.eye(3)[axis] / 2 for axis in crystal.axes}}
            path = cell.bandpath(
                ",".join("G" + name for name in list(points)[1:]), 240, special_points=points
            )
        along, marks, names = path.get_linear_kpoint_axis()
        return along, crystal.frequencies(path.kpts), marks, names

    def summary(self) -> Summary:
        material, smallest, source = self.material, self.smallest, self.material.source
        atoms, molecule = material.atoms, isinstance(material, Molecule)
        masses = sorted(
            set(zip(atoms.get_chemical_symbols(), atoms.get_masses().round(5), strict=True))
        )
        distances, sizes = self.couplings
        asymmetry = max(source.asymmetry, material.constants.asymmetry())
        drift, strongest = largest(material.constants.drift()), largest(sizes) or 1.0
        unit = "cm-1" if molecule else "THz"
        shown = smallest.frequencies(unit=unit)
        # Beside Γ a bending branch may dip, and elsewhere any branch.
        waves = [
            np.array(q) / 12
            for q in product(
                *(
                    [0, 0.3, 1, 2, 4, 6, -4] if a in getattr(smallest, "axes", ()) else [0]
                    for a in range(3)
                )
            )
        ]
        every = (
            shown
            if molecule or smallest.gamma_only or len(smallest.atoms) > 60
            else smallest.frequencies(waves, unit)
        )
        soft = (
            f"imaginary, down to {-every.min():.4g}i {unit} ({-every.min() / every.max():.2%} of "
            "the highest)"
        )
        lines = [
            f"Format: {source.format}, from {', '.join(source.files) or 'no file'}",
            f"Units in the file: {source.units}",
            f"{type(material).__name__}: {atoms.get_chemical_formula()}, {len(atoms)} atoms"
            + (
                "" if smallest is material else f", and {len(smallest.atoms)} in its primitive cell"
            ),
            "Masses (u): " + ", ".join(f"{name} {mass:.7g}" for name, mass in masses[:12]),
            *(f"Assumed: {line}" for line in source.assumed),
            f"Asymmetry: {asymmetry:.2g} eV/Å², beside {strongest:.3g} for the strongest bond",
            f"Acoustic sum rule: off by {drift:.2g} eV/Å²",
            f"Soft modes: {soft if every.min() < -1e-4 * every.max() else 'none is imaginary'}",
            "Range of the couplings: "
            f"{distances[sizes > _NEGLIGIBLE * strongest].max(initial=0):.3g} Å down to 0.1% of "
            f"the strongest, and {distances.max(initial=0):.3g} Å in all",
        ]
        if not molecule:
            cell = ", ".join(f"{value:.5g}" for value in smallest.atoms.cell.cellpar())
            lines.append(f"Primitive cell (Å, degrees): {cell}")
            lines.append(
                "Supercell: "
                + (
                    "too small for a dispersion or a lead; the file holds Γ only"
                    if smallest.gamma_only
                    else f"couplings at its edge reach {smallest.unresolved:.1%} of the strongest"
                )
            )
            lines += self._third_order()
        lines.append(f"Frequencies{'' if molecule else ' at Γ'} ({unit}):")
        return Summary(
            [
                *lines,
                *textwrap.wrap(
                    " ".join(f"{value:.{2 if molecule else 4}f}" for value in shown),
                    96,
                    initial_indent="  ",
                    subsequent_indent="  ",
                ),
            ]
        )

    def _third_order(self) -> list[str]:
        try:
            cubic = self.smallest.third_order
        except InputError as error:
            return [f"Third order: cannot be read. {error}"]
        if cubic is None:
            return []
        spans, sizes = cubic.spans, cubic.sizes
        strongest, (mean, least, most) = largest(sizes[spans > 0]), mean_gruneisen(self.smallest)
        return [
            f"Third order: {len(sizes):,} triplets, with {strongest:.3g} eV/Å³ for the strongest "
            "bond",
            f"  Range: {largest(spans[sizes > _NEGLIGIBLE * strongest]):.3g} Å down to 0.1% of the "
            f"strongest, and {largest(spans):.3g} Å in all",
            f"  Asymmetry: {cubic.asymmetry():.2g} eV/Å³; sum rule off by "
            f"{largest(cubic.drift()):.2g} eV/Å³",
            f"  Grüneisen parameters: from {least:.3g} to {most:.3g}, with a mean of {mean:.3g} at "
            f"300 K; {self.smallest.gruneisen()[-1]:.3g} for the top mode at Γ",
        ]

    def case(self, given: Mapping[str, Any]) -> str:
        """Return a case that runs; ``given`` has the keys that say how to read the file."""
        smallest = self.smallest
        with ignoring(ValidityWarning):
            entries, leads, build = (
                _between_baths if isinstance(smallest, Molecule) else _along_an_axis
            )(smallest)
            if smallest is not self.material:
                entries["primitive"] = True
            try:
                build().require_stable()
            except InputError as error:
                if not (remedy := re.search(r"pinning=(\S+)", str(error))):
                    raise
                entries["pinning"] = float(remedy[1])
                pinned = str(error).partition(". ")[0]
        lines = ["tol = 1e-4", f"[{type(smallest).__name__.lower()}]"]
        lines += [
            f"{key} = {_toml(value)}"
            for key, value in {**given, **entries}.items()
            if value is not None
        ]
        for name, kelvin, lead in zip(("hot", "cold"), (310, 290), leads, strict=True):
            lines += ["[[leads]]", f'name = "{name}"', f'temperature = "{kelvin} K"', *lead]
        if "pinning" in entries:
            warn(
                f"{pinned}. The case has pinning = {entries['pinning']:g} to lift it.",
                ValidityWarning,
            )
        return "\n".join([*lines, "[time]", 'end = "2 ps"', ""])


def _between_baths(
    molecule: Molecule,
) -> tuple[dict[str, Any], list[list[str]], Callable[[], Junction]]:
    """The contacts are the two atoms furthest apart; hydrogen only if there is no other."""
    heavy = molecule.atoms.numbers > 1
    allowed = heavy if heavy.sum() > 1 else np.ones_like(heavy)
    distances = molecule.atoms.get_all_distances() * np.outer(allowed, allowed)
    ends = [int(atom) for atom in np.unravel_index(distances.argmax(), distances.shape)]
    density = 'density = { shape = "debye", friction = "5 /ps", top = "10 THz" }'
    contacts = [Contact([atom], Debye(0.005, 0.0628), 300, 1.0) for atom in ends]
    return (
        {},
        [[f"atoms = [{atom}]", "spring = 1", density] for atom in ends],
        partial(molecule.junction, contacts),
    )


def _along_an_axis(
    crystal: Crystal,
) -> tuple[dict[str, Any], list[list[str]], Callable[[], Junction]]:
    crystal.require_resolved()
    if not crystal.axes:
        raise InputError("No force constant joins this crystal's cells, so it conducts no heat.")
    axis = min(crystal.axes, key=crystal.layer_thickness)
    return (
        {"axis": axis, "sum_rule": True},
        [[], []],
        partial(crystal.junction, 310, 290, axis, sum_rule=True),
    )


def inspect_material(material: Molecule | Crystal) -> Inspection:
    """Report what ``read_force_constants`` read: units, frequencies, imperfections and range.

    Parameters
    ----------
    material
        A ``Molecule`` or a ``Crystal``.
    """
    if not isinstance(material, Molecule | Crystal):
        raise InputError(f"material is {material!r}; give what read_force_constants returns.")
    return Inspection(material)


def write_case(inspection: Inspection, path: Path, units: str | None, **reading: Any) -> None:
    """Write ``Inspection.case``, with paths relative to it. Somebody's own case is not replaced."""
    given: dict[str, Any] = {}
    for key, value in {**reading, "hessian_units": units}.items():
        given[key] = (
            Path(os.path.relpath(value.absolute(), path.parent.resolve())).as_posix()
            if isinstance(value, Path)
            else value
        )
    write_new_text(path, inspection.case(given))


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)

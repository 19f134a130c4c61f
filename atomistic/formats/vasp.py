"""``vasprun.xml`` of a run with IBRION = 5 to 8. Its matrix is negated and mass-weighted."""

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.formats.base import Format, Job, Material, head, new_atoms, unweighted
from atomistic.formats.born import Born
from junction.errors import InputError
from junction.reading.xml_tree import read_xml
from junction.units import FREQUENCY_UNITS, PHYSICAL

_LARGE = (
    "scstep",
    "eigenvalues",
    "projected",
    "dos",
    "kpoints",
    "parameters",
    "dielectricfunction",
)


def _read(job: Job) -> Material:
    path = job.path
    if "<" not in head(path)[:200]:
        if (companion := job.companion("vasprun.xml", "*vasprun*.xml")) is None:
            raise InputError(f"{path} is not XML; give the vasprun.xml of this run.")
        path = companion
    root = read_xml(path, _LARGE)
    if not root.all("dynmat"):
        raise root.output.error(
            len(root.output.lines),
            "the file ends without a <dynmat>; run VASP with IBRION = 5, 6, 7 or 8",
        )
    listing, kinds = root.first("array", "atoms"), root.first("array", "atomtypes")
    types = [row.children for row in kinds.all("rc")]
    labels, masses = [], []
    for row in listing.all("rc"):
        kind = row.children[1].values(1)[0] if len(row.children) > 1 else 0
        if kind not in range(1, len(types) + 1) or len(types[int(kind) - 1]) < 3:
            raise row.error("this atom has no type with a mass")
        labels.append({"X": "Xe", "r": "Zr"}.get(label := row.children[0].text.strip(), label))
        masses.append(types[int(kind) - 1][2].values(1)[0])
    start = root.first("structure", "initialpos")  # the later ones are displaced
    cell = start.first("varray", "basis").rows(3, 3)
    positions = start.first("varray", "positions").rows(len(labels), 3) @ cell
    atoms = new_atoms(root.output, listing.index, labels, positions, masses, cell)

    dynamics = root.all("dynmat")[-1]
    hessian, displaced = dynamics.first("varray", "hessian"), np.arange(len(atoms))
    if len(hessian.children) != 3 * len(atoms) and start.all("varray", "selective"):
        flags = [row.text.upper().count("T") for row in start.first("varray", "selective").children]
        if set(flags) - {0, 3} or len(flags) != len(atoms):
            raise hessian.error(
                "some atoms were displaced along only some directions; free all three, or none"
            )
        displaced = np.flatnonzero(flags)
    if not displaced.size:
        raise hessian.error("no atom was displaced")
    matrix = -unweighted(
        hessian.rows(3 * displaced.size, 3 * displaced.size), np.array(masses)[displaced]
    )
    job.units = "eV/(Å² u), mass-weighted"
    for unit in dynamics.all("i", "unit"):
        if unit.text.strip() != "THz^2":
            raise unit.error(f"the unit {unit.text.strip()!r} is not known")
        matrix /= (PHYSICAL.frequency * FREQUENCY_UNITS["THz"]) ** 2
        job.units = "THz², mass-weighted"
    material = job.from_matrix(
        atoms, matrix, root.output, lambda row: hessian.children[row].index, displaced
    )
    charges, dielectric = root.all("array", "born_charges"), root.all("varray", "epsilon")
    if not (charges and dielectric and isinstance(material, Crystal) and job.takes_own_charges()):
        return material
    tensors = np.array([node.rows(3, 3) for node in charges[-1].all("set")])
    if len(tensors) != len(atoms):
        raise charges[-1].error(f"these are not the Born charges of {len(atoms)} atoms")
    return Born(tensors, dielectric[-1].rows(3, 3), path).split_off(material, cell)


FORMAT = Format(
    "vasp",
    _read,
    lambda name, text: "<modeling" in text or name.startswith("outcar"),
    aliases=("vasprun",),
)

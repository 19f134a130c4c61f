"""The ``$hessian`` group of Turbomole and xtb, on its own or inside ``control``."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.formats.base import ATOMIC_UNITS, Format, Job, Material, head, new_atoms
from junction.reading.program_output import Output
from junction.runtime import checks
from junction.units import BOHR

_INDICES = re.compile(r"^[\s\d*]*?(?=\s[+-]?\d*\.|[+-]\d*\.)")


def _group(job: Job, output: Output, name: str) -> tuple[Output, int, int]:
    """Return where a group's lines are, following ``file=`` to another file."""
    start = output.find(rf"^\${name}\b", f"${name}")
    if other := re.search(r"\bfile\s*=\s*(\S+)", output.lines[start]):
        output = Output(job.using(output.path.parent / other[1]))
        start = output.find(rf"^\${name}\b", f"${name}")
    return (
        output,
        start + 1,
        next((n for n in output.find_all(r"^\$") if n > start), len(output.lines)),
    )


def _coordinates(job: Job, output: Output) -> Any:
    output, start, stop = _group(job, output, "coord")
    rows = [n for n in range(start, stop) if output.lines[n].strip()[:1] not in ("", "#")]
    if short := [n for n in rows if len(output.lines[n].split()) < 4]:
        raise output.error(short[0], "three coordinates and an element belong here")
    positions = np.reshape(
        [output.values(n, 3, " ".join(output.lines[n].split()[:3])) for n in rows], (-1, 3)
    )
    if output.find_all(r"^\$periodic\s+[1-3]"):
        raise output.error(
            start - 1, "this structure is periodic; give it as ASE Atoms, in structure="
        )
    unit = 1.0 if "angs" in output.lines[start - 1].lower() else BOHR
    return new_atoms(
        output, start - 1, [output.lines[n].split()[3] for n in rows], positions * unit
    )


def _masses(job: Job, control: Output, atoms: Any) -> None:
    """``$atoms`` gives masses only where they are not the usual ones."""
    masses, chosen, stated = atoms.get_masses(), [], False
    output, start, stop = (
        _group(job, control, "atoms") if control.find_all(r"^\$atoms") else (control, 0, 0)
    )
    for index in range(start, stop):
        if listed := re.match(r"[A-Za-z]+\s+(\d[\d,-]*)", output.lines[index]):
            spans = [
                [output.count(index, end, len(atoms)) for end in span.split("-")]
                for span in listed[1].strip(",").split(",")
            ]
            chosen = [atom - 1 for span in spans for atom in range(span[0], span[-1] + 1)]
        if mass := re.search(r"\bmass\s*=\s*([^\s\\]+)", output.lines[index]):
            masses[chosen], stated = output.values(index, 1, mass[1])[0], True
    atoms.set_masses(checks.masses(f"The masses in {output.path}", masses, len(atoms)))
    if not stated:
        job.assume_standard_masses()


def _read(job: Job) -> Material:
    given = Output(job.path)
    output, start, stop = _group(job, given, "(?:npr)?hessian")
    numbers = output.numbers(start, stop, None, "$hessian", lambda line: _INDICES.sub("", line))
    if job.structure is None and not given.find_all(r"^\$coord"):
        # xtb --ohess leaves its input beside the structure that it relaxed.
        names = (
            "xtbopt.coord",
            "xtbopt.xyz",
            "xtbopt.poscar",
            "xtbopt.sdf",
            "xtbopt.mol",
            "xtbopt.pdb",
            "xtbopt.gen",
            "coord",
            "coord*",
            "*.coord",
            "*.xyz",
        )
        indexed = bool(re.match(r"\s*1\s+1\s", output.line(start)))
        job.structure = job.companion(*names[names.index("coord") * indexed :])
    path = Path(job.structure) if isinstance(job.structure, str | PathLike) else None
    if (job.structure is None and given.find_all(r"^\$coord")) or (path and "$coord" in head(path)):
        atoms = _coordinates(job, Output(job.using(path)) if path else given)
        control = job.companion("control") if not given.find_all(r"^\$atoms") else None
        _masses(job, Output(control) if control else given, atoms)
        job.structure = None
    else:
        atoms = job.atoms()
    size = 3 * len(atoms)
    if numbers.size != size**2:
        raise output.error(
            stop - 1,
            f"$hessian ends here with {numbers.size} numbers, but {len(atoms)} atoms have "
            f"{size**2}; the file is cut, or of another structure",
        )
    job.units = "hartree/bohr²"
    return job.from_matrix(
        atoms,
        numbers.reshape(size, size) * ATOMIC_UNITS,
        output,
        lambda row: start + row * (stop - start) // size,
    )


FORMAT = Format(
    "turbomole",
    _read,
    lambda name, text: (
        re.search(r"^\$(npr)?hessian", text, re.MULTILINE)
        or (name == "control" and text.startswith("$"))
    ),
    aliases=("xtb",),
)

"""Potentials of LAMMPS, from their two kinds of line or from a file."""

import hashlib
import os
import re
import shlex
import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from junction.errors import InputError
from junction.numerics.arrays import Array
from junction.runtime.extras import optional
from junction.runtime.files import Location

FILE_STYLES = {
    ".eam.alloy": "eam/alloy",
    ".setfl": "eam/alloy",
    ".eam.fs": "eam/fs",
    ".eam": "eam",
    ".tersoff": "tersoff",
    ".sw": "sw",
}

# Each of these reads numbers, and no more. Python, KIM, ML-IAP and plugins would load code.
_DATA_STYLES = (
    "hybrid hybrid/overlay hybrid/scaled zero eam eam/alloy eam/fs eam/cd adp meam meam/c "
    "meam/spline tersoff tersoff/mod tersoff/mod/c tersoff/zbl sw sw/mod vashishta edip "
    "edip/multi airebo airebo/morse rebo lcbop extep bop snap lj/cut lj/smooth lj/smooth/linear "
    "lj/gromacs morse morse/smooth/linear buck born zbl table lookup linear spline shift"
)
_PROGRAMS = ("lmp", "lmp_serial", "lmp_mpi")


def lammps_command() -> str:
    """Return what starts LAMMPS, or refuse with the way to get it."""
    if command := os.environ.get("ASE_LAMMPSRUN_COMMAND"):
        return command
    for path in filter(None, map(shutil.which, _PROGRAMS)):
        return shlex.quote(path)
    raise InputError(
        "This potential needs LAMMPS, and no program lmp is on the path. Install it with "
        "'apt install lammps' or 'conda install -c conda-forge lammps', or set "
        "ASE_LAMMPSRUN_COMMAND."
    )


def require_data_only(pair_style: object) -> None:
    """Refuse any style that might load code, as a case file must."""
    for word in _words("pair_style", pair_style):
        if not re.fullmatch(r"[-+.\d][-+.\deE]*", word) and word not in _DATA_STYLES.split():
            raise InputError(
                "A case file must not run code, so it takes only styles that read plain numbers, "
                f"and {word!r} is not known as one. Give it to the command, or in Python."
            )


class Lammps:
    """A potential of LAMMPS in its ``metal`` units. It is taken wherever a calculator is.

    Parameters
    ----------
    pair_style
        That line of an input, with or without its first word.
    pair_coeff
        One such line or several. An element may stand in place of a type's number.
    elements
        Those of the types 1, 2, and so on. By default the lines tell them.
    folder
        Where the files that the lines name are looked for.

    See Also
    --------
    ForceCalls, Interface.between

    Examples
    --------
    >>> lines = ["* * eam/alloy Cu.eam.alloy Cu NULL", "* * tersoff C.tersoff NULL C"]
    >>> lines += ["Cu C morse 0.1 1.7 2.2"]
    >>> pf.Lammps("hybrid eam/alloy tersoff morse 6", lines)  # doctest: +SKIP
    """

    implemented_properties = ("energy", "forces", "stress")

    def __init__(
        self,
        pair_style: str,
        pair_coeff: str | Sequence[str],
        elements: Sequence[str] | None = None,
        folder: Location = ".",
    ) -> None:
        style = _words("pair_style", pair_style)
        lines = [pair_coeff] if not isinstance(pair_coeff, list | tuple) else pair_coeff
        rows = [_words("pair_coeff", line) for line in lines]
        if not rows or min(map(len, rows)) < 2:
            raise InputError("pair_coeff needs a line that begins with two types, like '* *'.")
        self.elements = _elements(rows, elements)
        numbers = {symbol: str(n + 1) for n, symbol in enumerate(self.elements)}
        # The contents are kept, so that a copy runs anywhere and a store notices a changed file.
        self._files: dict[str, bytes] = {}
        for row in rows:
            row[:2] = [numbers.get(word, word) for word in row[:2]]
            row[:2] = sorted(row[:2], key=int) if "".join(row[:2]).isdecimal() else row[:2]
            for place, word in enumerate(row[2:], 2):
                if (
                    word not in (*style, *numbers)
                    and len(word) < 250
                    and Path(folder, word).is_file()
                ):
                    contents = Path(folder, word).read_bytes()
                    row[place] = f"potential-{hashlib.sha256(contents).hexdigest()[:24]}"
                    self._files[row[place]] = contents
        self.parameters: dict[str, Any] = {
            "pair_style": " ".join(style),
            "pair_coeff": list(map(" ".join, rows)),
            "specorder": list(self.elements),
        }
        self._running: Any = None
        lammps_command()

    @classmethod
    def from_file(cls, path: Location) -> "Lammps":
        """Return the EAM, Tersoff or Stillinger–Weber potential in a file, for all its elements.

        Parameters
        ----------
        path
            Its name ends in .eam, .eam.alloy, .setfl, .eam.fs, .tersoff or .sw.
        """
        path = Path(path)
        if (style := style_of_file(path)) is None:
            raise InputError(
                f"{path} does not end in one of {', '.join(FILE_STYLES)}; give its pair_style "
                "and pair_coeff."
            )
        try:
            elements = _elements_in(path.read_text(errors="replace").splitlines(), style)
        except OSError as error:
            raise InputError(f"The potential {path} cannot be read: {error.strerror}.") from None
        if not elements:
            raise InputError(f"{path} names no element where a file of {style} does.")
        mapping = "" if style == "eam" else " ".join(elements)
        return cls(style, f'* * "{path.name}" {mapping}', elements, path.parent)

    def require_elements(self, symbols: Sequence[str]) -> None:
        """:meta private:"""
        if unknown := set(symbols) - set(self.elements):
            raise InputError(
                f"This potential knows {' and '.join(self.elements)}, but not "
                f"{' and '.join(sorted(unknown))}."
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_running": None}

    def __repr__(self) -> str:
        return f"Lammps({self.parameters['pair_style']!r}) for {', '.join(self.elements)}"

    def get_forces(self, atoms: Any) -> Array:
        """:meta private:"""
        forces: Array = self._result("forces", atoms)
        return forces

    def get_potential_energy(self, atoms: Any, **_: Any) -> float:
        """:meta private:"""
        return float(self._result("energy", atoms))

    def get_stress(self, atoms: Any) -> Array:
        """:meta private:"""
        stress: Array = self._result("stress", atoms)
        return stress

    def _result(self, name: str, atoms: Any) -> Any:
        self.require_elements(atoms.get_chemical_symbols())
        if self._running is None:
            self._running = _Program(self.parameters, self._files)
        try:
            return self._running.result(name, atoms)
        except (RuntimeError, OSError, ValueError) as error:
            self._running = None
            raise InputError(f"LAMMPS could not run this potential: {error}") from None


class _Program:
    """ASE's calculator, which keeps one process alive, in a folder that goes when it does."""

    def __init__(self, parameters: dict[str, Any], files: dict[str, bytes]) -> None:
        folder = tempfile.mkdtemp(prefix="phonoflux-lammps-")
        for name, contents in files.items():
            Path(folder, name).write_bytes(contents)
        lines = [
            re.sub(r"potential-\w+", lambda name: f'"{Path(folder, name[0])}"', line)
            for line in parameters["pair_coeff"]
        ]
        inner = optional("ase.calculators.lammpsrun", "atoms").LAMMPS(
            **parameters | {"pair_coeff": lines},
            command=lammps_command(),
            tmp_dir=folder,
        )
        inner.parameters["keep_tmp_files"], self._errors = False, list[str]()
        inner.read_lammps_log = partial(_read_log, inner.read_lammps_log, self._errors)
        self._calculate = inner.get_property  # not the calculator, or a store would list it too
        weakref.finalize(self, _close, inner, folder)

    def result(self, name: str, atoms: Any) -> Any:
        # A plain copy: LAMMPS needs a box, and would take velocities for a kinetic pressure.
        boxed = type(atoms)(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=atoms.pbc)
        if not atoms.pbc.all():
            boxed.center(vacuum=10.0, axis=[axis for axis in range(3) if not atoms.pbc[axis]])
        boxed.pbc = True
        boxed.wrap()
        try:
            value = self._calculate(name, boxed)
        finally:
            if self._errors:  # ASE may have returned the values of the call before
                raise RuntimeError(self._errors[0])
        if name == "stress" and atoms.cell.rank == 3:
            return value * boxed.get_volume() / atoms.get_volume()
        return value


def _read_log(read: Callable[[Any], None], errors: list[str], log: Any) -> None:
    """Keep an error of LAMMPS, which ASE would raise in a thread where nobody hears it."""

    def readline() -> str:
        if (line := str(log.readline())).startswith("ERROR"):
            errors.append(re.sub(r"^ERROR[^:]*:|\([^()]*\)$", "", line.strip()).strip(" .") + ".")
            return ""
        return line

    read(SimpleNamespace(readline=readline))


def _close(calculator: Any, folder: str) -> None:
    with suppress(Exception):  # it may have ended with an error
        calculator._lmp_end()
    shutil.rmtree(folder, ignore_errors=True)


def style_of_file(path: Location) -> str | None:
    name = str(path).lower()
    return next((style for end, style in FILE_STYLES.items() if name.endswith(end)), None)


def _words(command: str, line: object) -> list[str]:
    if not isinstance(line, str) or re.search(r"[\r\n\x00$&']|\"\"\"", line.strip()):
        raise InputError(
            f"{command} is {line!r}; give one line of plain words, without variables or "
            "continuation."
        )
    words = [word.strip('"') for word in re.findall(r'"[^"]*"|[^\s"]+', line.partition("#")[0])]
    if not (words := words[1:] if words[:1] == [command] else words):
        raise InputError(f"{command} is empty.")
    return words


def _symbols() -> list[str]:
    return list(optional("ase.data", "atoms").chemical_symbols[1:])


def _elements(rows: list[list[str]], given: Sequence[str] | None) -> list[str]:
    """The types' elements: those that end a line for all types, and those that begin a line."""
    symbols = _symbols()
    mapped: dict[int, str] = {}
    for line in (row for row in rows if row[:2] == ["*", "*"]):
        row = [word.partition("(")[0] for word in line]  # Si(D) is a set of parameters for Si
        tail = next(n for n in reversed(range(len(row))) if row[n] not in (*symbols, "NULL"))
        for number, word in enumerate(row[tail + 1 :]):
            if word != "NULL" and mapped.setdefault(number, word) != word:
                raise InputError(f"pair_coeff gives type {number + 1} two elements.")
        mapped.setdefault(-(len(row) - tail - 1) - 1, "")  # remembers the number of types
    count = -min(mapped, default=-1) - 1
    if given is not None:
        elements = re.split(r"[\s,]+", given.strip()) if isinstance(given, str) else list(given)
        clash = any(elements[n : n + 1] != [word] for n, word in mapped.items() if n >= 0)
        if clash or not set(elements) <= set(symbols) or len(set(elements)) < len(elements):
            raise InputError(
                f"elements is {given!r}; give each type's own element, in the order of pair_coeff."
            )
        return elements
    named = dict.fromkeys(word for row in rows for word in row[:2] if word in symbols)
    spare = [word for word in named if word not in mapped.values()]
    elements = [mapped.get(n) or (spare.pop(0) if spare else "") for n in range(count)] + spare
    numbered = any(word.isdecimal() for row in rows for word in row[:2])
    guessed = sum(n not in mapped for n in range(len(elements)))
    if not elements or not all(elements) or (numbered and guessed > (len(elements) == count)):
        raise InputError(
            "The lines do not tell which element each type is. Give elements, or write elements "
            "in place of the types' numbers, like 'Cu C morse 0.1 1.7 2.2'."
        )
    if len(set(elements)) < len(elements):
        raise InputError("pair_coeff gives one element two types; give it one.")
    return elements


def _elements_in(lines: list[str], style: str) -> list[str]:
    symbols = _symbols()
    if style == "eam":  # its second line begins with the atomic number
        first = "".join(lines[1:2]).split()[:1]
        return symbols[int(first[0]) - 1 :][:1] if first and first[0].isdecimal() else []
    words = " ".join(
        lines[3:4] if style.startswith("eam") else (line.partition("#")[0] for line in lines)
    )
    return list(dict.fromkeys(word for word in words.split() if word in symbols))

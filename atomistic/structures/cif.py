"""Crystallographic information files, parsed by gemmi and checked against their own formula."""

import io
import re
import warnings
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.structures.checks import overlap_in
from atomistic.structures.cif_symmetry import Tags, first_of, orbit, possible_groups
from atomistic.structures.connectivity import locate, pairs_within
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array
from junction.runtime.extras import optional

_CELL = [f"_cell_length_{axis}" for axis in "abc"] + [
    f"_cell_angle_{angle}" for angle in ("alpha", "beta", "gamma")
]
_ISOTOPES = {"D": 2.014102, "T": 3.016049}


def read_cif(path: Path, text: str, block: str | None) -> Any:
    """Return the atoms of the only block that has any, or of the one that is named."""
    gemmi = optional("gemmi", "atoms")
    try:
        document = gemmi.cif.read_string(_quoted(text), check_level=0)
    except (RuntimeError, ValueError) as error:
        place = re.sub(r"^string:(\d+)\S*", r"line \1:", str(error))
        raise InputError(f"{path} is not a whole CIF file; {place}.") from None
    blocks = [(one.name, _tags(one)) for one in document]
    blocks = [
        pair for pair in blocks if pair[1].keys() & {"_atom_site_fract_x", "_atom_site_cartn_x"}
    ]
    if not blocks:
        raise InputError(f"{path} lists no atoms; it is cut, or holds no structure.")
    chosen = [
        tags
        for number, (name, tags) in enumerate(blocks)
        if block is None or block.lower().removeprefix("data_") in (name.lower(), str(number))
    ]
    if len(chosen) != 1:
        names = [name for name, _ in blocks]
        raise InputError(
            f"{path} holds the structures {', '.join(names[:20])}; choose one by its name or its "
            f"number from 0, like {path.name}@{names[0]}."
        )
    try:
        atoms = _atoms(chosen[0], path)
    except (InputError, RuntimeError, ValueError) as error:  # gemmi raises the latter two
        raise InputError(f"{path}: {error}.") from None
    return _in_order_of_ase(atoms, text)


def _quoted(text: str) -> str:
    """Mend what people type and the format forbids: blanks in a bare value, letters like ü."""
    text = re.sub(r"[^\x00-\x7f]", "x", text)
    text = re.sub(
        r"(?im)^\s*data_[^#\n]*",
        lambda line: "\n" * line[0].count("\n") + "_".join(line[0].split()),
        text,
    )
    return re.sub(r"(?m)^([ \t]*_\S+[ \t]+)([^\s'\"#;_]\S*(?:[ \t]+[^\s#_]\S*)+)", r'\1"\2"', text)


def _tags(block: Any) -> Tags:
    as_string, table = optional("gemmi", "atoms").cif.as_string, {}
    for item in block:
        for tag in item.pair[:1] if item.pair else item.loop.tags if item.loop else ():
            table[tag.lower().replace(".", "_")] = list(map(as_string, block.find_values(tag)))
    return table


def _numbers(tags: Tags, tag: str, default: float = np.nan) -> Array:
    """Return the values without their uncertainties, which are written like 3.61(2)."""
    as_number = optional("gemmi", "atoms").cif.as_number
    texts = tags.get(tag) or [""]
    values = np.array([as_number(text) if text else default for text in texts])
    if np.isnan(values).any():
        text = texts[np.isnan(values).argmax()]
        raise InputError(f"{tag} is {repr(text) if text else 'missing'}, where a number belongs")
    return values


def _atoms(tags: Tags, path: Path) -> Any:
    ase, formula = optional("ase", "atoms"), _formula(tags)
    symbols = np.array(_symbols(tags, formula, path))
    shares = np.broadcast_to(_numbers(tags, "_atom_site_occupancy", 1.0), symbols.shape)
    kind = "fract" if "_atom_site_fract_x" in tags else "cartn"
    sites = np.column_stack([_numbers(tags, f"_atom_site_{kind}_{axis}") for axis in "xyz"])
    _require_whole_sites(symbols, sites, shares)
    symbols, sites = symbols[shares > 0], sites[shares > 0]
    if kind == "cartn" and not tags.keys() & set(_CELL):
        return _weighed(ase.Atoms(positions=sites), symbols)
    lengths_and_angles = [_numbers(tags, tag)[0] for tag in _CELL]
    try:
        cell = optional("ase.cell", "atoms").Cell.fromcellpar(lengths_and_angles)
        inverse = np.linalg.inv(cell)
    except (AssertionError, np.linalg.LinAlgError):
        raise InputError("its lengths and angles make no cell") from None
    sites = sites if kind == "fract" else sites @ inverse

    readings, flaws = {}, []
    for name, operations in possible_groups(tags, cell).items():
        orbits = [orbit(site, operations, cell[:]) for site in sites]
        atoms = ase.Atoms(scaled_positions=np.vstack(orbits), cell=cell, pbc=True)
        atoms = _without_copies(_weighed(atoms, symbols.repeat(list(map(len, orbits)))))
        if overlap := overlap_in(atoms):
            flaws.append(f"under {name} it has {overlap}; give one atom on each site")
        elif flaw := _against_formula(atoms, formula, tags, len(operations) > 1):
            flaws.append(f"under {name} {flaw}")
        else:
            readings[name] = atoms
    if not readings:
        raise InputError(flaws[-1])
    return _likeliest(readings, path)


def _likeliest(readings: dict[str, Any], path: Path) -> Any:
    """The right origin puts atoms on its most symmetric sites, and so makes the fewest."""
    if "the listed operations" in readings:
        name, atoms = next(iter(readings.items()))
    else:
        name, atoms = min(readings.items(), key=lambda reading: len(reading[1]))
    others = [
        f"{other} gives {rival.get_chemical_formula()}"
        for other, rival in readings.items()
        if len(rival) != len(atoms) or locate(atoms, rival.positions)[2].max() > 0.05
    ]
    if others:
        warn(
            f"{path} leaves its symmetry open. It is read in {name}, as "
            f"{atoms.get_chemical_formula()}, but {' and '.join(others)}. To choose, end the "
            "group's name in :1 or :2, or list all its operations.",
            ValidityWarning,
        )
    return atoms


def _require_whole_sites(symbols: Array, sites: Array, shares: Array) -> None:
    if (odd := np.flatnonzero((shares != 0) & (np.abs(shares - 1) > 0.005))).size:
        there = np.flatnonzero(np.abs(sites - sites[odd[0]]).max(axis=1) < 1e-3)
        raise InputError(
            f"it has a site of {' and '.join(f'{shares[n]:g} {symbols[n]}' for n in there)}. Force "
            "constants need one atom on each site; give an ordered cell, or a supercell with the "
            "disorder in it"
        )
    if not shares.any():
        raise InputError("all its sites are empty")


def _formula(tags: Tags) -> dict[str, float]:
    """Return the stated formula, or an empty one if it is missing or not plain."""
    known, counts = optional("ase.data", "atoms").atomic_numbers, defaultdict[str, float](float)
    text = " ".join(first_of(tags, "_chemical_formula_sum"))
    pattern = r"([A-Z][a-z]?)([\d.]*)"
    for word in text.split():
        whole = re.fullmatch(r"([A-Za-z]{1,2})([\d.]*)", word)
        if whole and whole[1].capitalize() in known:
            parts = [(whole[1].capitalize(), whole[2])]
        elif re.fullmatch(f"(?:{pattern})+", word):
            parts = re.findall(pattern, word)
        else:
            return {}
        for symbol, count in parts:
            counts["H" if symbol in _ISOTOPES else symbol] += float(count or 1)
    return dict(counts) if counts.keys() <= known.keys() else {}


def _symbols(tags: Tags, formula: dict[str, float], path: Path) -> list[str]:
    """A label like CO1 may be cobalt or carbon; the type or the formula tells which."""
    known = optional("ase.data", "atoms").atomic_numbers.keys() - {"X"} | _ISOTOPES.keys()
    types, labels = tags.get("_atom_site_type_symbol"), tags.get("_atom_site_label")
    symbols, doubtful = [], {}
    for typed, label in zip(types or [""] * len(labels or ()), labels or types or (), strict=True):
        letters = re.sub(r"[^A-Za-z].*", "", typed or label)
        options = [one for one in (letters[:2].capitalize(), letters[:1].upper()) if one in known]
        if not options:
            raise InputError(f"its site {typed or label!r} is no element")
        stated = [] if typed else [one for one in options if one in formula]
        symbols.append((stated or options)[0])
        if not typed and not stated and letters.capitalize() not in known:
            raise InputError(f"its label {label} names no element; give _atom_site_type_symbol")
        if not typed and len(stated) != 1 and len(set(options)) > 1:
            doubtful[label] = options
    # Labels like CA and Ho1 often name the roles of carbon and hydrogen.
    for label, (chosen, other) in doubtful.items():
        if label[:2].isupper() or chosen == "Ho":
            warn(
                f"{path}: the site {label} is taken for {chosen}, but may be {other}; give "
                "_atom_site_type_symbol.",
                ValidityWarning,
            )
    if not symbols:
        raise InputError("its sites have neither labels nor types")
    return symbols


def _weighed(atoms: Any, symbols: Array) -> Any:
    atoms.symbols = ["H" if symbol in _ISOTOPES else str(symbol) for symbol in symbols]
    if _ISOTOPES.keys() & set(symbols):
        atoms.set_masses(list(map(_ISOTOPES.get, symbols, atoms.get_masses())))
    return atoms


def _without_copies(atoms: Any) -> Any:
    """Some programs list all atoms of the cell, or those on both faces, beside the space group."""
    links = pairs_within(atoms, 0.02)[0]
    first, second = links[links[:, 0] < links[:, 1], :2].T
    alike = atoms.get_masses()[first] == atoms.get_masses()[second]
    return atoms[np.setdiff1d(range(len(atoms)), second[alike])]


def _against_formula(atoms: Any, formula: dict[str, float], tags: Tags, expanded: bool) -> str:
    """Describe how the atoms contradict the stated formula or its number in the cell."""
    if not formula:
        return ""
    counts, units = Counter(atoms.get_chemical_symbols()), len(atoms) / sum(formula.values())
    stated = _numbers(tags, "_cell_formula_units_z", 0.0)[0]
    proportional = all(
        abs(counts[symbol] - units * formula.get(symbol, 0)) < 0.01 * counts[symbol]
        for symbol in {*counts, *formula}
    )
    # Some programs give the whole cell's formula beside Z, or keep Z when they change the cell.
    if proportional and not (
        expanded and stated and min(abs(units - 1), abs(units - stated)) > 0.1
    ):
        return ""
    text = " ".join(tags["_chemical_formula_sum"]) + f" with Z = {stated:g}" * bool(stated)
    return (
        f"its cell holds {atoms.get_chemical_formula()}, but its formula is {text}; check the "
        "sites and the space group, or delete the formula if the atoms are right"
    )


def _in_order_of_ase(atoms: Any, text: str) -> Any:
    """Force constants of this file were most likely computed for the atoms as ASE numbers them."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        theirs = optional("ase.io", "atoms").read(io.BytesIO(text.encode()), format="cif")
        order, cells, misses = locate(atoms, theirs.positions)
        if sorted(order) == list(range(len(atoms))) and misses.max() < 0.05:
            atoms = atoms[order]
            atoms.positions = (
                theirs.positions if misses.max() < 1e-9 else atoms.positions + cells @ atoms.cell[:]
            )
    return atoms

"""Calculators by name, for the command and for case files."""

import ast
import difflib
import importlib
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

from atomistic.calculators.evaluation import quieten_matscipy
from atomistic.calculators.lammps import Lammps, style_of_file
from junction.errors import InputError, ValidityWarning, choice, warn
from junction.runtime.extras import optional


def _matscipy(module: str, form: str, parameters: str) -> Any:
    quieten_matscipy()
    forms = optional(f"matscipy.calculators.manybody.explicit_forms.{module}", "atoms")
    manybody = optional("matscipy.calculators.manybody", "atoms").Manybody
    return manybody(**getattr(forms, form)(getattr(forms, parameters)))


LISTED: dict[str, Callable[[], Any]] = {
    "emt": lambda: optional("ase.calculators.emt", "atoms").EMT(),
    "tersoff": lambda: _matscipy("tersoff_brenner", "TersoffBrenner", "Tersoff_PRB_39_5566_Si_C"),
    "erhart": lambda: _matscipy("tersoff_brenner", "TersoffBrenner", "Erhart_PRB_71_035211_SiC"),
    "matsunaga": lambda: _matscipy(
        "tersoff_brenner",
        "TersoffBrenner",
        "Matsunaga_Fisher_Matsubara_Jpn_J_Appl_Phys_39_48_B_C_N",
    ),
    "stillinger-weber": lambda: _matscipy(
        "stillinger_weber", "StillingerWeber", "Stillinger_Weber_PRB_31_5262_Si"
    ),
}
"""All that a case file may name: none of them runs a program or reads a file."""

_ELEMENTS = {
    "tersoff": {"Si", "C"},
    "erhart": {"Si", "C"},
    "matsunaga": {"B", "C", "N"},
    "stillinger-weber": {"Si"},
}


def listed_calculator(name: object, elements: Sequence[str] = ()) -> Any:
    """matscipy takes an unknown element for a known one, so the ``elements`` are checked here."""
    name = choice("calculator", name, LISTED)
    if unknown := set(elements) - _ELEMENTS.get(name, set(elements)):
        raise InputError(
            f"The calculator {name!r} knows {' and '.join(sorted(_ELEMENTS[name]))}, but not "
            f"{' and '.join(sorted(unknown))}; give another."
        )
    return LISTED[name]()


def named_calculator(name: str, parameters: Sequence[str], elements: Sequence[str]) -> Any:
    """Return a listed calculator, one of ASE's, or what ``module:factory`` makes.

    ``parameters`` are texts like ``"xc=PBE,kpts=(4,4,4)"``, as ASE's own command takes them.
    """
    if name.lower() == "lammps" or style_of_file(name):
        calculator = _lammps(name, parameters)
        calculator.require_elements(elements)
        return calculator
    keywords = {key: value for text in parameters for key, value in _keywords(text).items()}
    if name.lower() in LISTED and not keywords:
        return listed_calculator(name, elements)
    try:
        calculator = _factory(name)(**keywords)
    except Exception as error:  # a stranger's code may raise anything
        raise InputError(
            f"The calculator {name!r} cannot be made ({error!r}). Give one of {', '.join(LISTED)}, "
            "lammps, the file of a potential, a name that ASE knows, or module:factory."
        ) from None
    _warn_of_unknown(name, calculator, keywords)
    return calculator


def _lammps(name: str, parameters: Sequence[str]) -> Lammps:
    """Each parameter is one line, as ``pair_coeff=* * Si.sw Si`` or as LAMMPS has it."""
    if name.lower() != "lammps":
        if parameters:
            raise InputError(f"The potential in {name} takes no parameters; use the name lammps.")
        return Lammps.from_file(name)
    lines: dict[str, list[str]] = {"pair_style": [], "pair_coeff": [], "elements": []}
    for text in parameters:
        key, *rest = re.split(r"\s*=\s*|\s+", text.strip(), maxsplit=1)
        lines[choice("parameter of lammps", key, lines)] += rest
    if len(lines["pair_style"]) != 1 or not lines["pair_coeff"]:
        raise InputError(
            "The calculator lammps needs -p 'pair_style ...' once, and -p 'pair_coeff ...' for "
            "each such line."
        )
    return Lammps(lines["pair_style"][0], lines["pair_coeff"], " ".join(lines["elements"]) or None)


def _warn_of_unknown(name: str, calculator: Any, keys: Iterable[str]) -> None:
    """ASE's calculators take any keyword, and most declare only some of those that they use."""
    known = {
        *getattr(calculator, "default_parameters", ()),
        *inspect.signature(calculator.__init__).parameters,
    }
    for key in sorted(set(keys) - known):
        near = difflib.get_close_matches(key, known, n=1, cutoff=0.75)
        if near or name.lower() in LISTED:
            hint = f" Did you mean {near[0]!r}?" if near else ""
            warn(
                f"The calculator {name!r} declares no parameter {key!r}, and may ignore it.{hint}",
                ValidityWarning,
            )


def _factory(name: str) -> Any:
    module, colon, factory = name.partition(":")
    if not colon:
        return optional("ase.calculators.calculator", "atoms").get_calculator_class(name.lower())
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    return attrgetter(factory)(importlib.import_module(module.removesuffix(".py")))


def _keywords(text: str, separator: str = "=") -> dict[str, Any]:
    """Read ``xc=PBE,kpts={density:2.5}``. A comma starts a new item only before a key."""
    items: list[str] = []
    for piece in _split(text):
        if re.match(rf"\s*['\"]?[\w.-]+['\"]?\s*{separator}", piece):
            items.append(piece)
        elif items:
            items[-1] += f",{piece}"
        else:
            raise InputError(f"A parameter is {piece!r}; give key{separator}value.")
    pairs = (item.partition(separator) for item in items)
    return {key.strip(" '\""): _value(value.strip()) for key, _, value in pairs}


def _split(text: str) -> list[str]:
    """Split at the commas that no bracket or quotation encloses."""
    pieces, depth = [""], 0
    for token in re.findall(r"'[^']*'|\"[^\"]*\"|.", text):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and not depth:
            pieces.append("")
        else:
            pieces[-1] += token
    if depth:
        raise InputError(f"The brackets in the parameter {text!r} do not match.")
    return pieces


def _value(text: str) -> Any:
    """As in ASE, a bare word is text, also within brackets, and 1/3 is a number."""
    with suppress(ValueError, SyntaxError, TypeError):
        return ast.literal_eval(text)
    ends, inner = text[:1] + text[-1:], text[1:-1]
    if ends == "{}":
        return _keywords(inner, ":")
    if ends in ("()", "[]"):
        values = [_value(piece.strip()) for piece in _split(inner) if piece.strip()]
        return tuple(values) if ends == "()" else values
    if product := re.fullmatch(r"([^*/]+)([*/])([^*/]+)", text):
        with suppress(ValueError, ZeroDivisionError):
            first, second = float(product[1]), float(product[3])
            return first * second if product[2] == "*" else first / second
    return text

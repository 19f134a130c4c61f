"""A digest of the user's functions, which changes when their code or their data does."""

import hashlib
import pickle
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_INSTALLED = tuple(sysconfig.get_paths()[name] for name in ("stdlib", "purelib", "platlib"))
_OWN = "phonoflux", "figures", "comparison", "atomistic", "kb_solver", "analytic", "junction"
_PLAIN = type(None), bool, int, float, complex, str, bytes, np.generic, range, slice, type(...)
_DATA = *_PLAIN, np.ndarray, list, tuple, dict, FunctionType


def code_digest(*values: object) -> str | None:
    """Return a hash of functions and data, or None if some part cannot be looked into.

    It follows each function into its defaults, its closure, and the globals that it names.
    Installed libraries count by name alone. Line numbers and comments do not count.
    """
    digest = hashlib.sha256()
    try:
        for part in _parts(values, {}, ()):
            digest.update(len(part).to_bytes(8, "little") + part)
    except (pickle.PickleError, TypeError, ValueError, AttributeError, RecursionError):
        return None
    return digest.hexdigest()


def _parts(value: Any, seen: dict[object, object], names: tuple[str, ...]) -> Iterator[bytes]:
    """``names`` are those that the enclosing function uses, and so may take from a module."""
    if isinstance(value, _PLAIN):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype} {value.shape}".encode() + value.tobytes()
    elif isinstance(value, ModuleType) and not _is_library(value):
        # Its data counts even if no name asks for it, since the module may be passed on.
        data = [k for k, v in vars(value).items() if k[:2] != "__" and isinstance(v, _DATA)]
        wanted = dict.fromkeys([*names, *data])
        used = [name for name in wanted if name in vars(value) and (id(value), name) not in seen]
        seen.update({(id(value), name): value for name in used})
        yield from _parts([(name, vars(value)[name]) for name in used], seen, names)
    elif id(value) in seen:
        yield f"seen {list(seen).index(id(value))}".encode()
    else:
        seen[id(value)] = value  # holding it keeps its id from being used again
        if isinstance(value, FunctionType):
            names = _names(value.__code__)
        yield type(value).__name__.encode()
        for inner in _contents(value, names):
            yield from _parts(inner, seen, names)


def _contents(value: Any, names: tuple[str, ...]) -> list[Any]:
    if isinstance(value, ModuleType | type | FunctionType) and _is_library(value):
        closure = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
        return [getattr(value, "__module__", ""), value.__name__, *closure]
    if isinstance(value, FunctionType):
        used = {name: value.__globals__[name] for name in names if name in value.__globals__}
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return [
            value.__code__,
            value.__defaults__,
            value.__kwdefaults__,
            closure,
            used,
            vars(value),
        ]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, type):
        members = {
            name: member
            for name, member in vars(value).items()
            if callable(member) or not name.startswith(("__", "_abc_"))
        }
        return [value.__bases__, members]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if (
        inner := getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
    ) is not None:
        return [inner]  # compiled by numba, or cached
    reduced = value.__reduce_ex__(4) if not isinstance(value, np.ufunc) else value.__name__
    return [reduced] if isinstance(reduced, str) else [type(value), *reduced[1:3]]


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (_names(part) for part in code.co_consts if isinstance(part, CodeType))
    return tuple(dict.fromkeys(sum(inner, code.co_names)))


def _is_library(value: Any) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else value.__module__ or "__main__"
    top = name.partition(".")[0]
    path = getattr(sys.modules.get(name), "__file__", None) or ""
    return (
        top in _OWN
        or top in sys.stdlib_module_names
        or (top != "__main__" and path.startswith(_INSTALLED))
    )

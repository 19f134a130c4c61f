import types
from functools import partial

import numba
import pytest

from junction.storage.code import code_digest

SCRIPT = """
import types

import numpy as np
WIDTH, TABLE = 2.0, np.array([1.0, 3.0])
class Shape:
    def __init__(self, height):
        self.height = height
    def __call__(self, t):
        return self.height * t + 0.25
SHAPE = Shape(7)
def helper(t):
    return np.exp(-t / WIDTH)
def make(strength):
    return lambda t, power=5: strength * helper(t) ** power + SHAPE(t) + [x * 9 for x in TABLE][1]
function = make(0.1)
"""


def digest_of(script, wrap=lambda function: function):
    names = {"__name__": "__main__"}
    exec(script, names)
    return code_digest(wrap(names["function"]))


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit, lambda f: partial(f, 1)])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0", "2.5"),
        ("3.0", "4.0"),
        ("np.exp", "np.cos"),
        ("(0.1)", "(0.2)"),
        ("=5", "=6"),
        ("(7)", "(8)"),
        ("0.25", "0.5"),
        ("* 9", "+ 9"),
    ],
)
def test_each_input_of_a_function_changes_its_digest(old, new, wrap):
    assert None is not digest_of(SCRIPT, wrap) != digest_of(SCRIPT.replace(old, new), wrap)


def test_comments_and_unused_names_do_not():
    assert digest_of(SCRIPT) == digest_of("# a comment\nOTHER = 3\n\n" + SCRIPT)


def test_what_cannot_be_looked_into_has_none():
    endless = (n for n in range(9))
    assert code_digest(lambda: next(endless)) is None


def test_private_attributes_of_classes_and_those_of_functions_count():
    class Kernel:
        _strength = 1.0

    def kernel():
        return kernel.strength

    before = code_digest(Kernel()), code_digest(kernel)
    Kernel._strength = kernel.strength = 2.0
    assert code_digest(Kernel()) != before[0] and code_digest(kernel) != before[1]


def test_the_data_of_a_module_that_is_passed_on_counts():
    settings = types.ModuleType("settings")
    settings.strength = 6.0
    before = code_digest(lambda: repr(settings))
    settings.strength = 7.0
    assert code_digest(lambda: repr(settings)) != before

"""The examples in the docstrings are run, with ``pf`` and ``np`` imported."""

import doctest
import inspect

import numpy as np
import pytest

import phonoflux as pf

MAIN = "solve two_time compare steady_state sweep load Junction Result Lead Method Variant State"


def has_example(name):
    return ">>>" in (getattr(pf, name).__doc__ or "")


@pytest.mark.parametrize("name", MAIN.split())
def test_a_main_entry_point_has_an_example_and_leads_on(name):
    assert has_example(name) and "See Also" in getattr(pf, name).__doc__


@pytest.mark.parametrize("name", list(filter(has_example, pf.__all__)))
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(pf, name))
    example = doctest.DocTestParser().get_doctest(text, {"pf": pf, "np": np}, name, None, 0)
    assert not doctest.DocTestRunner().run(example).failed
    for other in text.partition("See Also\n--------\n")[2].split("\n\n")[0].split(", "):
        assert hasattr(pf, other.split(".")[0].strip())

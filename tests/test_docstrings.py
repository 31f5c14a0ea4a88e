"""Each public name explains its arguments and its result in NumPy's style, and has an example that runs."""

import doctest
import inspect
import re

import firedrake as fd
import numpy as np
import pytest
from support import CHECKOUT

import firedrake_srcid as srcid

MANUAL = (CHECKOUT / "docs/api.md").read_text()
PUBLIC = {
    f"{prefix}{name}": getattr(module, name)
    for prefix, module in (("", srcid), ("study.", srcid.study), ("plot.", srcid.plot))
    for name in module.__all__
    if name not in ("study", "plot")
}
# Users get these from functions, and do not construct them.
RESULTS = {"Case", "Log", "Part", "Plan", "Recording", "Result", "Runs", "Solution", "Uncertainty", "study.Errors"}


def section(documented, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.getdoc(documented) or "", re.M | re.S)
    return found and found[1]


def entries(text):
    return {name for names in re.findall(r"^(\S.*?) :", text or "", re.M) for name in re.findall(r"\w+", names)}


def members(public):
    """The methods and properties of a class that the manual names."""
    for name, member in inspect.getmembers(public) if inspect.isclass(public) else ():
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        ours = inspect.isfunction(function) and function.__module__.startswith(srcid.__name__)
        if ours and not name.startswith("_") and re.search(rf"`(model\.)?{name}[`(\[]", MANUAL):
            yield name, member


def assert_explains_the_call(function, name):
    signature = inspect.signature(function.__init__ if inspect.isclass(function) else function)
    assert entries(section(function, "Parameters")) == set(signature.parameters) - {"self"}, name
    if inspect.isfunction(function) and signature.return_annotation is not None:
        assert section(function, "Returns"), name


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_and_results_are_explained(name):
    public = PUBLIC[name]
    if name in RESULTS:
        assert entries(section(public, "Attributes"))
    elif inspect.isfunction(public) or (inspect.isclass(public) and not issubclass(public, Exception)):
        assert_explains_the_call(public, name)
    for member_name, member in members(public):
        assert member.__doc__, f"{name}.{member_name}"
        if inspect.isfunction(member):
            assert_explains_the_call(member, f"{name}.{member_name}")


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = PUBLIC[name]
    assert ">>>" in (section(public, "Examples") or "")
    for documented in (public, *dict(members(public)).values()):
        names = {"srcid": srcid, "fd": fd, "np": np}
        example = doctest.DocTestParser().get_doctest(inspect.getdoc(documented) or "", names, name, None, None)
        assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed

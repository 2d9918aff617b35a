"""Every public name is in the API reference, and its docstring describes each argument."""

import ast
import dataclasses
import inspect
import pkgutil
import re
from functools import cached_property
from pathlib import Path
from types import FunctionType

import pytest
import yaml
from grids import ROOT

import hpfkernel
import hpfkernel.case
import hpfkernel.importers
import sweep
import sweep.store
from hpfkernel.files.json_schema import descriptions, is_model


def entries():
    """The functions and classes on the page, each with the filters of its members."""
    page = (ROOT / "docs/reference/api.md").read_text("utf-8")
    for name, block in re.findall(r"^::: (\S+)\n((?: +.*\n)+)", page, re.MULTILINE):
        options = yaml.safe_load(block)["options"]
        if inspect.ismodule(pkgutil.resolve_name(name)):
            yield from ((f"{name}.{member}", options["filters"]) for member in options["members"])
        else:
            yield name, ["!."] if "members" in options else ["!^_"]


ENTRIES = dict(entries())


def members_shown(name):
    for key, member in vars(pkgutil.resolve_name(name)).items():
        passes = (bool(re.search(f.lstrip("!"), key)) != f.startswith("!") for f in ENTRIES[name])
        if isinstance(member, FunctionType | classmethod | property | cached_property) and all(
            passes
        ):
            yield key


def assert_describes_its_arguments(function, docstring):
    assert docstring, function
    section = inspect.cleandoc(docstring).partition("\nArgs:\n")[2].partition("\n\n")[0]
    arguments = [name for name in inspect.signature(function).parameters if name != "self"]
    assert re.findall(r"^ {4}\**(\w+): \S", section, re.MULTILINE) == arguments, function


def test_the_reference_has_every_exported_name():
    shown = [pkgutil.resolve_name(name) for name in ENTRIES]
    for module in (hpfkernel, hpfkernel.case, hpfkernel.importers, sweep, sweep.store):
        exported = {name: getattr(module, name) for name in module.__all__}
        assert [name for name, x in exported.items() if callable(x) and x not in shown] == []


@pytest.mark.parametrize("package", [hpfkernel, sweep])
def test_editors_see_the_names_that_load_lazily(package):
    tree = ast.parse(Path(package.__file__).read_text("utf-8"))
    block = next(node for node in tree.body if isinstance(node, ast.If))
    seen = {alias.asname: line.module for line in block.body for alias in line.names}
    assert seen == {name: f"{package.__name__}.{home}" for name, home in package._HOMES.items()}


@pytest.mark.parametrize("name", ENTRIES)
def test_docstrings_describe_each_argument_and_attribute(name):
    public = pkgutil.resolve_name(name)
    assert public.__doc__
    if inspect.isfunction(public):
        assert_describes_its_arguments(public, public.__doc__)
        return
    if is_model(public):
        assert descriptions(public).keys() == public.model_fields.keys()
    elif dataclasses.is_dataclass(public):
        fields = {field.name for field in dataclasses.fields(public) if field.name[0] != "_"}
        assert descriptions(public).keys() == fields
    elif "__init__" in vars(public):
        assert_describes_its_arguments(public.__init__, public.__doc__)
    for member in (getattr(public, key) for key in members_shown(name)):
        if callable(member):
            assert_describes_its_arguments(member, member.__doc__)
        else:
            assert member.__doc__, member

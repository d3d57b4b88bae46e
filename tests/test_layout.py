"""Rules of the package's layout and docstrings that the import contracts cannot state."""

import ast
import inspect
from collections import defaultdict
from pathlib import Path

import pytest

import qpe_toolkit as qt

PACKAGE = Path(qt.__file__).parent
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}
FOLDERS = {path.parent for path in TREES}


def public_callables():
    for module in (qt, qt.models, qt.plots):
        for value in (getattr(module, name) for name in module.__all__):
            if inspect.isfunction(value):
                yield value
            elif inspect.isclass(value):
                members = inspect.getmembers(value, inspect.isroutine)
                own = [member for name, member in members if not name.startswith("_")]
                yield from (f for f in own if getattr(f, "__module__", "").startswith(qt.__name__))


def test_a_folder_has_few_modules():
    sizes = {folder.name: len(list(folder.glob("*.py"))) for folder in FOLDERS}
    assert [name for name, size in sizes.items() if size > 15] == []


def test_no_folder_has_the_name_of_a_public_function():
    functions = {name for name in qt.__all__ if inspect.isfunction(getattr(qt, name))}
    assert not functions & {folder.name for folder in FOLDERS if folder.parent == PACKAGE}


def test_a_private_member_is_used_only_in_a_folder_that_defines_it():
    homes, uses = defaultdict(set), []
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                for member in node.body:
                    name = getattr(member, "name", getattr(getattr(member, "target", 0), "id", ""))
                    homes[name].add(path.parent)
            elif isinstance(node, ast.Attribute) and node.attr[0] == "_" != node.attr[1]:
                if ast.unparse(node.value) in ("self", "cls"):
                    homes[node.attr].add(path.parent)
                else:
                    uses.append((node.attr, path))
    assert len(uses) > 10
    ours = [(name, path) for name, path in uses if homes[name]]
    assert [(name, path.name) for name, path in ours if path.parent not in homes[name]] == []


@pytest.mark.parametrize("function", list(public_callables()), ids=lambda f: f.__qualname__)
def test_a_public_function_documents_each_argument_and_its_result(function):
    text, signature = inspect.getdoc(function), inspect.signature(function)
    names = [name for name in signature.parameters if name != "self"]
    assert [name for name in names if f"{name}: " not in text] == []
    assert "As for" not in text
    if inspect.isfunction(function) and "." not in function.__qualname__:
        assert "Returns:" in text

"""The shape that docs/architecture.md describes."""

import ast
import graphlib
import re
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]
PACKAGE = CHECKOUT / "firedrake_srcid"
FILES = sorted(PACKAGE.rglob("*.py"))


def layers():
    """From the top down, as the manual's table lists them."""
    manual = (CHECKOUT / "docs/architecture.md").read_text()
    rows = re.findall(r"^\| (`.+?) \|", manual.split("## The layers")[1].split("\n## ")[0], re.M)
    return ["__main__", "__init__", *(name for row in rows for name in re.findall(r"`(\w+)(?:/|\.py)`", row))]


def imported_files(path):
    """Wherever the import stands, also in a function or for type checks alone."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
            assert not any(name.startswith(PACKAGE.name) for name in names), f"{path} must import relatively"
        if isinstance(node, ast.ImportFrom) and node.level:
            home = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates = [home.with_suffix(".py"), *(home / f"{alias.name}.py" for alias in node.names)]
            yield from (file for file in candidates if file.exists())


def test_imports_run_one_way():
    order = layers()

    def depth(path):
        name = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        assert name in order, f"the manual does not list {name}"
        return order.index(name)

    for path in FILES:
        for other in imported_files(path):
            assert depth(other) >= depth(path), f"{path} imports {other}"


def test_no_files_import_each_other_in_a_circle():
    graph = {path: set(imported_files(path)) for path in FILES}
    assert graph[PACKAGE / "api/result.py"] >= {PACKAGE / "report/picture.py", PACKAGE / "io/storage/stored.py"}
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError


def test_no_file_uses_a_private_member_of_another():
    of_libraries = re.compile(r"_ad_\w+|_ufl_\w+_|__\w+__|_exit|_gmsh\d+|_read_\w+")  # of pyadjoint, UFL, meshio
    for path in FILES:
        nodes = list(ast.walk(ast.parse(path.read_text())))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)}
        for node in nodes:
            used = []
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) not in ("self", "cls"):
                used = [node.attr] if node.attr not in own else []
            elif isinstance(node, ast.ImportFrom):
                used = [alias.name for alias in node.names]
            for name in used:
                assert not name.startswith("_") or of_libraries.fullmatch(name), f"{path}:{node.lineno} uses {name}"


def test_no_folder_is_too_full_to_take_in():
    assert len([entry for entry in PACKAGE.iterdir() if entry.name != "__pycache__"]) <= 20
    for folder in {path.parent for path in FILES}:
        assert len([path for path in folder.glob("*.py") if path.name != "__init__.py"]) <= 20, folder


def test_no_object_is_copied_and_then_patched():
    """A shallow copy shares its original's caches, and so can give the original's answers."""
    for path in FILES:
        assert not re.search(r"^(from copy import|import copy)", path.read_text(), re.M), path

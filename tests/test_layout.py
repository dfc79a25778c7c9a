"""The source stays easy to enter: small folders, described packages and no import cycles."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("workloads", "placement", "sim", "steinersim")
FOLDERS = sorted(init.parent for name in PACKAGES for init in (ROOT / name).rglob("__init__.py"))
MOST_MODULES = 16


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: str(folder.relative_to(ROOT)))
def test_a_folder_is_small_and_says_where_to_start(folder):
    modules = [path for path in folder.glob("*.py") if not path.name.startswith("__")]
    assert len(modules) <= MOST_MODULES
    docstring = ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))
    assert "start" in docstring.lower()


def test_no_imports_run_in_a_circle():
    graph = grimp.build_graph(*PACKAGES, exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(graph.modules)


def test_no_module_assigns_a_constant_twice():
    """The second value would silently replace the first, in the functions above it too."""
    for path in (path for folder in FOLDERS for path in folder.glob("*.py")):
        statements = ast.parse(path.read_text("utf-8")).body
        targets = [t for s in statements if isinstance(s, ast.Assign) for t in s.targets]
        nodes = [node for target in targets for node in ast.walk(target)]
        names = [node.id for node in nodes if isinstance(node, ast.Name)]
        assert len(names) == len(set(names)), path

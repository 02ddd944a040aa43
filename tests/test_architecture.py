"""The rules of docs/architecture.md that import-linter cannot state."""

import ast
from functools import cache

import networkx as nx

import simnet
from tests.support import ROOT

HEAVY = {
    *("charset_normalizer", "distributed", "loky", "matplotlib", "numba", "numpy", "openpyxl"),
    *("filelock", "pydantic", "pydot", "scipy", "serial", "structlog"),
    *("anywidget", "networkx", "waitress"),
}


@cache
def sources():
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
            path.read_bytes()
        )
        for package in ("agents", "channels", "simnet")
        for path in (ROOT / package).rglob("*.py")
    }


def imported_by(statements):
    """Our modules by their full names, and libraries by their first."""
    for node in statements:
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            module = getattr(node, "module", alias.name)
            names = f"{module}.{alias.name}", module
            yield next((name for name in names if name in sources()), module.partition(".")[0])


def import_graph(statements_of):
    return nx.DiGraph({name: [*imported_by(statements_of(t))] for name, t in sources().items()})


def package_of(module):
    """A package of simnet, or else a top-level package."""
    return ".".join(module.split(".")[: 2 if module.startswith("simnet.") else 1])


def test_no_file_is_in_an_import_circle():
    parts = nx.strongly_connected_components(import_graph(ast.walk))
    assert [part for part in parts if len(part) > 1] == []


def test_an_import_inside_a_function_defers_a_heavy_library():
    at_once, needless = import_graph(lambda tree: tree.body), []
    for name, tree in sources().items():
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        for late in imported_by(node for function in functions for node in ast.walk(function)):
            brought = {late} | (nx.descendants(at_once, late) if late in at_once else set())
            if not HEAVY & brought - nx.descendants(at_once, name):
                needless.append((name, late))
    assert not needless, needless


def test_editors_see_the_same_public_names_as_python():
    (block,) = [node for node in sources()["simnet"].body if isinstance(node, ast.If)]
    for_editors = {alias.asname: line.module for line in block.body for alias in line.names}
    assert for_editors == simnet._MODULE_OF


def test_no_package_uses_the_underscored_names_of_another():
    defined, used = set(), set()
    for module, tree in sources().items():
        package = package_of(module)
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute):
                is_own = getattr(node.value, "id", "") in ("self", "cls")
                is_set = isinstance(node.ctx, ast.Store)
                (defined if is_own and is_set else used).add((package, node.attr))
            elif isinstance(node, ast.FunctionDef):
                defined.add((package, node.name))
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                defined.add((package, node.target.id))
            elif isinstance(node, ast.ImportFrom):
                used |= {(package, f"{alias.name} from {node.module}") for alias in node.names}
    private = {use for use in used - defined if use[1][0] == "_" and use[1][:2] != "__"}
    assert private == {  # these are documented, by Python and by Numba
        ("simnet.studies", "_exit"),
        ("simnet.engines", "_replace"),
        ("simnet.engines", "_getvalue"),
    }

"""Imports point down the tables in docs/architecture.md, wherever in a file they stand."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCE_ROOTS = ["runtime", "plant_emulator", "firmware_shim", "library", "cli"]
RUNTIME = (
    "errors status limits children text table model cbf codegen filter scenario control link "
    "monitor record loop proof"
)
LAYERS = [
    *(f"safehold_runtime.{name}" for name in RUNTIME.split()),
    *["safehold_plant", "safehold_firmware", "safehold", "safehold_cli"],
]
"""Lowest first."""


def imports_under(*roots):
    """For each module, those of `roots` that it names: in functions and for types too."""
    paths = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for root in roots
        for path in root.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        package = module if path.stem == "__init__" else module.rpartition(".")[0]
        named = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                members = [f"{base}.{alias.name}" for alias in node.names]
                named |= {member if member in paths else base for member in members}
            elif isinstance(node, ast.Constant) and "." in str(node.value):
                named.add(str(node.value).partition(":")[0])  # For `import_module` or `builder`.
        graph[module] = (named & paths.keys()) - {module}
    return graph


def upward(graph):
    def layer(module):
        found = [i for i, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}.")]
        is_lowest = module in ("safehold_runtime", "safehold_runtime.pickles")
        assert found or is_lowest, f"{module} is in no layer"
        return max(found, default=-1)

    return [(a, b) for a, named in graph.items() for b in named if layer(b) > layer(a)]


@pytest.fixture(scope="module")
def graph():
    return imports_under(*(ROOT / name for name in SOURCE_ROOTS))


def test_no_import_points_up(graph):
    assert upward(graph) == []


def test_there_is_no_circle(graph):
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 100


def test_running_code_knows_only_the_compiled_model(graph):
    """Builders know `Model`, and so do the three modules that get one from a user or a file."""
    subjects = "filter scenario control link monitor record loop cbf.reference"
    running = (*(f"safehold_runtime.{name}." for name in subjects.split()), "safehold_plant.")
    symbolic = "safehold_runtime.model.definition.model"
    knowing = {name for name in graph if name.startswith(running) and symbolic in graph[name]}
    others = {name.rpartition(".")[2] for name in knowing if not name.endswith("source")}
    builders = {"lqr", "ground", "search", "physics", "rate_tapes"}
    assert others == builders | {"safety_filter", "merged", "reading"}


@pytest.mark.parametrize(
    "source",
    [
        "def f():\n    import safehold_runtime.cbf.b",
        "if TYPE_CHECKING:\n    from safehold_runtime.cbf.b import B",
        "from ..cbf import b",
        "b = import_module('safehold_runtime.cbf.b')",
        "f = derived('safehold_runtime.cbf.b:f')",
    ],
)
def test_a_hidden_import_is_found(tmp_path, source):
    for name, text in [("model/a.py", source), ("cbf/b.py", "import safehold_runtime.model.a")]:
        (path := tmp_path / "safehold_runtime" / name).parent.mkdir(parents=True)
        path.write_text(text)
    graph = imports_under(tmp_path)
    assert upward(graph) == [("safehold_runtime.model.a", "safehold_runtime.cbf.b")]
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()

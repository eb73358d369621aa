"""Imports point down the table of docs/architecture.md, and never in a circle."""

import ast
import re
from graphlib import CycleError, TopologicalSorter

import pytest
from helpers import ROOT

LAYERS = [
    ["errors", "console", "seeding", "upgrade"],
    ["files"],
    ["data"],
    ["problems", "data.binding"],
    ["scaling"],
    ["networks", "reference"],
    ["weakform"],
    ["recipe"],
    ["marching"],
    ["methods"],
    ["inverse", "traffic", "operator", "solution"],
    ["training"],
    ["operator.api"],
    ["report"],
    ["cli"],
]
# These import each other, but their modules never do so in a circle.
PEERS = [{"problems", "data.binding"}, {"inverse", "traffic", "solution"}, {"solution", "operator"}]
CORE = ["scaling", "networks", "weakform", "recipe", "marching", "methods"]
OWNERS = {
    "hydra": ["cli"],
    "omegaconf": ["training", "cli"],
    "wandb": ["training"],
    "lightning": ["methods", "training", "cli"],
}


def imports_of(source):
    """For each module under ``source``, all that it imports: in functions and for types too."""
    found = {}
    for path in source.rglob("*.py"):
        names = found[".".join(path.relative_to(source.parent).with_suffix("").parts)] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                names.update([node.module], (f"{node.module}.{a.name}" for a in node.names))
    return found


def layer_of(module):
    inner = ".".join(module.split(".")[1:3])
    return inner if inner in ("operator.api", "data.binding") else module.split(".")[1]


def test_imports_point_one_way():
    height = {name: level for level, names in enumerate(LAYERS) for name in names}
    for module, imported in imports_of(ROOT / "src" / "wepinn").items():
        layer = layer_of(module)
        for name in imported:
            package = name.partition(".")[0]
            assert layer in OWNERS.get(package, [layer]), (module, name)
            if package == "wepinn" and (other := layer_of(name)) != layer:
                are_peers = any({layer, other} <= peers for peers in PEERS)
                assert height[other] < height[layer] or are_peers, (module, name)
                assert layer not in CORE or other != "reference", (module, name)


def test_the_core_knows_neither_sensors_nor_the_operator_and_the_bed_in_one_place():
    source = ROOT / "src" / "wepinn"
    texts = {p.name: p.read_text() for package in CORE for p in (source / package).glob("*.py")}
    assert [name for name, text in texts.items() if re.search("(?i)sensor|operator", text)] == []
    assert [name for name, text in texts.items() if re.search(r"(?<!scaling)\.bed\b", text)] == [
        "bed.py"
    ]


def test_no_modules_import_each_other_in_a_circle():
    order = list(TopologicalSorter(imports_of(ROOT / "src" / "wepinn")).static_order())
    assert order.index("wepinn.solution.plots") < order.index("wepinn.solution.solution")


def test_a_circle_through_a_late_import_is_caught(tmp_path):
    (tmp_path / "first.py").write_text(f"from {tmp_path.name}.second import draw")
    (tmp_path / "second.py").write_text(f"def draw():\n    from {tmp_path.name} import first")
    with pytest.raises(CycleError):
        TopologicalSorter(imports_of(tmp_path)).prepare()

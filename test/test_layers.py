"""Holds the package to the layout of docs/architecture.md."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

from support import ROOT

PACKAGE = ROOT / "panotrack_ros"
# From the bottom up. A module belongs to the longest name that it begins with.
LAYERS = [
    ["errors", "process"],
    ["core.numeric"],
    ["core"],
    ["core.sensing"],
    ["core.packets", "core.mapping"],
    ["core.photometry"],
    ["core.inertial"],
    ["core.rig"],
    ["core.seam"],
    ["core.frontend", "core.features"],
    ["core.fixed_frame", "core.smoothing"],
    ["core.places"],
    ["core.backend"],
    ["core.refinement"],
    ["core.pipeline"],
    ["core.user_frame", "core.reporting"],
    ["core.run_map"],
    ["core.run"],
    ["io"],
    ["io.calibrations", "io.imu"],
    ["io.messages"],
    ["io.live", "io.results"],
    ["io.recordings"],
    ["io.signatures"],
    ["io.replay", "io.video", "io.warm_up", "simulation"],
    ["api"],
    ["commands", "nodes"],
    ["cli", "__init__"],
]
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = module.split(".")[: -node.level] + ([node.module] if node.module else [])
            yield from {".".join(base), *(".".join([*base, alias.name]) for alias in node.names)} & TREES.keys()


def place(module):
    names = [(name, rank) for rank, layer in enumerate(LAYERS) for name in layer if f"{module}.".startswith(f"{name}.")]
    return max(names, key=lambda pair: len(pair[0]))


def test_imports_point_down():
    for module in TREES:
        for other in imports(module):
            assert place(other) == place(module) or place(other)[1] < place(module)[1], f"{module} imports {other}"


def test_imports_form_no_circle():
    assert len(list(TopologicalSorter({module: set(imports(module)) for module in TREES}).static_order())) == len(TREES)


def test_only_the_nodes_import_ros():
    for module, tree in TREES.items():
        lines = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
        assert module.startswith("nodes.") or not any("rclpy" in line for line in lines), module


def test_no_folder_is_a_heap():
    files = [path for top in ("panotrack_ros", "test", "tools") for path in (ROOT / top).rglob("*.*")]
    counts = Counter(path.parent for path in files if "__pycache__" not in path.parts)
    assert max(counts.values()) <= 16, counts.most_common(1)

"""Imports run one way, so that each part can be read knowing only those before it."""

import ast
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
# A part may import only those of earlier rows. Parts of one row know nothing of each other.
LAYERS = [
    ["models", "checker"],
    ["instances", "exact/runtime"],
    ["exact/graph"],
    ["exact/diagrams"],
    ["exact/milp"],
    ["exact/enumeration"],
    ["exact/reliability"],
    ["exact/assignment", "exact/capacity", "exact/selection", "exact/flows"],
    ["exact/certificate"],
    ["heuristics/settings.py", "heuristics/loop.py", "heuristics/routes"],
    ["heuristics/published", "heuristics/search"],
    ["app"],
]
ROW = {part: row for row, parts in enumerate(LAYERS) for part in parts}
SOURCES = [
    file.relative_to(ROOT).as_posix()
    for folder in ("models", "instances", "exact", "heuristics", "checker", "app")
    for file in (ROOT / folder).rglob("*.py")
]


def part_of(path):
    return next((part for part in ROW if f"{path}/".startswith(f"{part}/")), None)


def imported(source):
    """The files that it imports, at its top or later."""
    for node in ast.walk(ast.parse((ROOT / source).read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            if getattr(node, "level", 0):
                assert part_of(source) == "checker", f"{source} has a relative import"
                continue
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                top, *names = (prefix + alias.name).split(".")
                if top == "flowcert":
                    own = names if names and (ROOT / names[0]).is_dir() else ["app", *names]
                    stems = ["/".join(own[:count]) for count in range(len(own), 0, -1)]
                    files = (stem + end for stem in stems for end in (".py", "/__init__.py"))
                    yield next(file for file in files if file in SOURCES)


def test_every_file_is_in_a_layer():
    loose = [source for source in SOURCES if part_of(source) is None]
    assert sorted(loose) == ["exact/__init__.py", "heuristics/__init__.py"]


def test_imports_run_one_way():
    pairs = [(source, other) for source in SOURCES for other in imported(source)]
    assert len(pairs) > 1000
    assert [
        (source, other)
        for source, other in pairs
        if part_of(source) != part_of(other) and ROW[part_of(other)] >= ROW[part_of(source)]
    ] == []


def test_the_checker_is_short_and_needs_only_the_standard_library_and_numpy():
    texts = [file.read_text("utf-8") for file in (ROOT / "checker").rglob("*.py")]
    assert sum(text.count("\n") for text in texts) < 2000
    names = set()
    for node in (node for text in texts for node in ast.walk(ast.parse(text))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.level != 1:
            names.add("." * node.level + (node.module or ""))
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names == {"numpy"}

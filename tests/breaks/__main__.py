"""Break the product on purpose, one fault at a time, and see that the tests notice.

`python -m tests.breaks [WORD ...]` runs the breaks whose names hold any of the words, or all.
Each is made in a temporary copy, so the checkout is never changed.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.breaks.table import BREAKS, ROOT, Break

SUBPACKAGES = ("models", "instances", "exact", "heuristics", "checker")
SECONDS = 300


def copy_tree(folder):
    """The package laid out as installed, with its caches, and the tests beside it."""
    shutil.copytree(ROOT / "app", folder / "flowcert")
    for name in SUBPACKAGES:
        shutil.copytree(ROOT / name, folder / "flowcert" / name)
    shutil.copytree(ROOT / "tests", folder / "tests", ignore=shutil.ignore_patterns("__pycache__"))


def may_be_compiled(source, old):
    """Whether the text is outside all plain functions and classes, as a kernel or constant is."""
    line = source[: source.index(old)].count("\n") + 1
    return not any(
        node.lineno <= line <= node.end_lineno and not node.decorator_list
        for node in ast.parse(source).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
    )


def forget_kernels(folder, file):
    """Numba keeps a kernel when its callee in another file changes, so drop the importers' too."""
    sources = {path: path.read_text() for path in (folder / "flowcert").rglob("*.py")}
    stale = [file]
    for path in stale:
        for cached in path.parent.glob(f"__pycache__/{path.stem}.*.nb[ic]"):
            cached.unlink()
        module = ".".join(path.relative_to(folder).with_suffix("").parts)
        for other, source in sources.items():
            if other not in stale and f"from {module} import" in source and "kernels" in source:
                stale.append(other)


def apply(entry: Break, folder):
    file = folder / "flowcert" / entry.file.removeprefix("app/")
    source = file.read_text()
    if source.count(entry.old) != 1:
        sys.exit(f"{entry.name}: the text must occur once in {entry.file}")
    file.write_text(source.replace(entry.old, entry.new))
    if may_be_compiled(source, entry.old):
        forget_kernels(folder, file)


def verdict(test, folder):
    """Red if a case fails, with the cause. An error in the break itself does not count."""
    command = [sys.executable, "-m", "pytest", "-xq", "--tb=line", "-rf", f"tests/{test}"]
    env = {**os.environ, "PYTHONPATH": str(folder), "COLUMNS": "300"}
    env.pop("NUMBA_CACHE_DIR", None)
    try:
        run = subprocess.run(
            [*command, "--hypothesis-profile", "breaks"],
            cwd=folder,
            env=env,
            capture_output=True,
            text=True,
            timeout=SECONDS,
        )
    except subprocess.TimeoutExpired:
        return "HUNG", test
    if run.returncode == 0:
        return "GREEN", test
    failed = re.search(r"^FAILED \S*?::(.*)", run.stdout, re.MULTILINE)
    if not failed or re.search("NameError|SyntaxError|TypingError", run.stdout):
        return "ERROR", f"{test}\n{run.stdout}{run.stderr}"
    return "red", failed[1][:150]


def main(words):
    chosen = [entry for entry in BREAKS if not words or any(w in entry.name for w in words)]
    missed = set()
    for entry in chosen:
        with tempfile.TemporaryDirectory() as name:
            copy_tree(folder := Path(name))
            apply(entry, folder)
            for test in entry.tests:
                colour, cause = verdict(test, folder)
                print(f"{colour:5}  {entry.name}  ({cause})", flush=True)
                if colour != "red":
                    missed.add(entry.name)
    print(f"{len(chosen) - len(missed)} of {len(chosen)} breaks were noticed")
    return 1 if missed or not chosen else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

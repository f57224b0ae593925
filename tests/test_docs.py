"""The manual's examples, run as a reader would run them, in an empty folder.

A block whose fence says `title=NAME` is saved under that name. A `console` block is run, and must
print the lines that it shows, apart from timings and what "..." stands for. The `python` blocks of
a page run in order in one namespace; those with `>>>` must print what they show.
"""

import doctest
import importlib
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import flowcert

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_console(block):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for step in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, *shown = step.splitlines()
        ran = subprocess.run(
            command, shell=True, text=True, capture_output=True, env=os.environ | {"PATH": path}
        )
        status = re.search(r"# exits with (\d)", command)
        assert ran.returncode == (int(status[1]) if status else 0), f"{command}\n{ran.stderr}"
        printed = iter(" ".join(line.split()) for line in (ran.stderr + ran.stdout).splitlines())
        for line in shown:
            pattern = re.escape(" ".join(line.split())).replace(re.escape("..."), ".*")
            if line.strip(" .") and not re.match(r"\s*(exact )?seconds", line):
                assert any(re.fullmatch(pattern, x) for x in printed), f"{line}\n{ran.stdout}"


def run_python(block, names, page):
    if ">>>" not in block:
        exec(compile(block, page.name, "exec"), names)
        return
    test = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
    assert (
        not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False).failed
    )
    names.update(test.globs)


def has_examples(page):
    return any(form in ("console", "python") for form, *_ in BLOCK.findall(page.read_text("utf-8")))


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "docs" / "claims", "docs/claims")
    names = {"__name__": "example"}
    for form, title, block in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).write_text(block, encoding="utf-8")
        elif form == "console":
            run_console(block)
        elif form == "python":
            run_python(block, names, page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_docstring_examples_run():
    commands = pkgutil.iter_modules(importlib.import_module("flowcert.commands").__path__)
    names = ["loading", "tools", "instances.shipped", *(f"commands.{m.name}" for m in commands)]
    results = [doctest.testmod(importlib.import_module(f"flowcert.{name}")) for name in names]
    assert sum(result.attempted for result in results) > 10
    assert not any(result.failed for result in results)


def test_the_api_page_names_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in flowcert.__all__ if f"`{name}" not in page] == []


def test_every_source_folder_is_packaged():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    found = {
        ".".join([package, *file.parent.relative_to(ROOT / folder).parts])
        for package, folder in settings["package-dir"].items()
        for file in (ROOT / folder).rglob("*.py")
    }
    assert found == set(settings["packages"])

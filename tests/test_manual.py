"""The manual builds, its code runs, and it covers the public interface."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mediaepi as me

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda page: page.stem
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        at_its_line = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(at_its_line, page, "exec"), names)  # noqa: S102
    assert names["me"] is me


def test_the_examples_in_docstrings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    finder, runner = doctest.DocTestFinder(), doctest.DocTestRunner()
    for name in me.__all__:
        for example in finder.find(getattr(me, name), name, module=False, globs={}):
            runner.run(example)
    assert runner.tries > runner.failures == 0


def test_the_site_builds_without_warnings(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "LocalCluster" in (tmp_path / "clusters" / "index.html").read_text("utf-8")  # an included file
    assert "Simulates many paths" in (tmp_path / "api" / "index.html").read_text("utf-8")


def test_the_reference_has_every_public_name():
    documented = re.findall(r"^::: mediaepi\.(\w+)$", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE)
    assert sorted(documented) == sorted(me.__all__)

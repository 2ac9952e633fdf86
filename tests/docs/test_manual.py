"""The manual is true: its commands run, its links lead somewhere, its generated pages are fresh."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cases import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)(?: (\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def runnable(page):
    """Blocks marked `sh` or `python` are run in order, after those that name a file are saved.

    What needs a site of its own, or is `.ci/run`'s to try, is marked `console`.
    """
    return [block for block in BLOCK.findall(page.read_text("utf-8")) if block[:2] != ("toml", "")]


@pytest.mark.slow
def test_every_command_in_the_manual_runs(tmp_path):
    # One folder for all pages: they build on the tutorial's store, as a reader does.
    pages = sorted(PAGES, key=lambda page: page.name not in ("README.md", "tutorial.md"))
    for folder in ("deploy", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for page in pages:
        for language, file, text in runnable(page):
            if file:
                (tmp_path / file).write_text(text, "utf-8")
                continue
            program = ["bash", "-e"] if language == "sh" else [sys.executable]
            done = subprocess.run(
                [*program, "-c", text],
                cwd=tmp_path,
                env=environment,
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, f"{page.name}:\n{text}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_generated_pages_are_up_to_date():
    for path, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert path.read_text("utf-8") == text, "run `make docs`"

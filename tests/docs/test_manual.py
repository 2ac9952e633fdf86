"""The manual is true: its cases are valid, its commands run, and its names and links exist.

| A block marked | Is |
| --- | --- |
| `toml` | validated as a case; with `title="NAME"` it is also saved for the commands after it |
| `sh`, `python` | run, in the order of the site's navigation |
| `console` | parsed by the command line, since it takes long or needs a cluster |
| `text` | output or a diagram |
"""

import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import typer

from hmmflow.case.case import Case
from hmmflow.case.keys import keys_of
from hmmflow.case.load import Draft
from hmmflow.case.shipped import FOLDER, TEMPLATES, shipped_cases
from hmmflow.cli import app
from hmmflow.studies.sweep import CaseSweep
from hmmflow.workflow.run.job import Job
from tests.cases import ROOT

NAVIGATION = re.findall(r"(\S+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.MULTILINE)
PAGES = [ROOT / "README.md", *(ROOT / "docs" / name for name in NAVIGATION)]
FENCE = re.compile(r'^( *)```(\w*)(?: title="(\S+)")?\n(.*?)^\1```', re.MULTILINE | re.DOTALL)
COMMANDS = typer.main.get_command(app).commands
RECIPES = "architecture.md"
"""Its Python blocks are excerpts of the source, and its dotted names are modules."""


class Block(NamedTuple):
    page: Path
    language: str
    file: str
    text: str


def blocks(*languages):
    found = [
        Block(page, language, file, textwrap.dedent(text))
        for page in PAGES
        for _, language, file, text in FENCE.findall(page.read_text("utf-8"))
    ]
    return [each for each in found if each.language in languages or not languages]


def title(page):
    return str((page.page if isinstance(page, Block) else page).relative_to(ROOT))


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def pinned(kind):
    """The public names of this kind, as the tests of compatibility list them."""
    paths = (ROOT / "tests" / "compatibility").glob("*.json")
    return {name for path in paths for name in json.loads(path.read_text("utf-8"))[kind]}


def test_every_page_and_every_block_is_tested():
    assert set(PAGES[1:]) == set((ROOT / "docs").rglob("*.md"))
    assert not [page for page in PAGES if "```" in prose(page)]
    assert {each.language for each in blocks()} <= {"toml", "sh", "python", "console", "text"}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """A folder with the files that the manual's cases name."""
    folder = tmp_path_factory.mktemp("inputs")
    for source in (FOLDER, ROOT / "examples"):
        shutil.copytree(source, folder, dirs_exist_ok=True)
    frequency = np.geomspace(0.01, 100, 17)
    modulus = 2j * frequency / (1 + 0.5j * frequency)
    np.savetxt(
        folder / "moduli.csv",
        np.column_stack([frequency, modulus.real, modulus.imag]),
        delimiter=",",
        header="Angular frequency (rad/s),Storage modulus (Pa),Loss modulus (Pa)",
        comments="",
    )
    return folder


def draft_of(block, folder):
    """A block without a fluid is a part of a case, and gets the default one."""
    fluid = "" if "fluid" in tomllib.loads(block.text) else '[fluid]\nmodel = "wca"\n'
    (folder / "block.toml").write_text(fluid + block.text, "utf-8")
    return Draft.read(folder / "block.toml")


@pytest.mark.parametrize("block", blocks("toml"), ids=title)
def test_every_toml_block_is_a_valid_case(block, inputs):
    assert isinstance(draft_of(block, inputs).validated(), Case)


@pytest.mark.slow
@pytest.mark.parametrize("block", blocks("toml"), ids=title)
def test_every_toml_block_passes_the_checks_before_a_run(block, inputs):
    """These also read its meshes, tables and force fields."""
    draft = draft_of(block, inputs)
    case = draft.validated()
    if case.study:
        for preset in (None, *case.study.presets):
            assert CaseSweep.of(draft, preset, None, None).study().jobs
    else:
        Job("run" if case.flow else "train", case).check()


def words_of(line):
    """What a line passes to `hmmflow`, directly or through one of the `sbatch` scripts."""
    words = shlex.split(line, comments=True)
    if words[0] == "sbatch":
        script = next(word for word in words if word.endswith(".sbatch"))
        assert (ROOT / script).is_file()
        return words[words.index(script) + 1 :]
    assert words[0] == "hmmflow", line
    return words[1:]


@pytest.mark.parametrize("block", blocks("console", "sh"), ids=title)
def test_every_command_is_accepted(block):
    for line in block.text.replace("\\\n", " ").splitlines():
        name, *arguments = words_of(line)
        COMMANDS[name].make_context(name, list(arguments))
        if name == "init":
            assert set(arguments) <= {*shipped_cases(), *TEMPLATES}
        for word in arguments:
            if word.startswith("deploy/"):
                assert (ROOT / word).is_file()


@pytest.mark.parametrize("page", [p for p in PAGES if p.name != RECIPES], ids=title)
def test_keys_flags_and_files_in_the_text_exist(page):
    keys = {key.dotted for key in keys_of(Case)} | {"fluid.notes", "md.kernel", "md.engine"}
    keys |= {name.partition(".")[2] for name in pinned("json")}
    for code in re.findall(r"`([^`]+)`", prose(page)):
        if key := re.match(r"(fluid|md|closure|flow|cluster|units|study)\.[\w.]+", code):
            assert key[0] in keys
        if code.startswith("hmmflow ") and (name := code.split()[1]) != "--help":
            flags = {flag for parameter in COMMANDS[name].params for flag in parameter.opts}
            assert set(re.findall(r"--[\w-]+", code)) <= flags
        for path in re.findall(r"\b(?:tests|benchmarks|examples|deploy)/[\w./*-]*", code):
            assert list(ROOT.glob(path.rstrip("/"))), path


def test_the_reference_lists_every_command_and_flag():
    text = (ROOT / "docs" / "reference" / "commands.md").read_text("utf-8")
    assert all(re.search(f"`{name}[ `]", text) for name in COMMANDS)
    flags = {flag for each in COMMANDS.values() for p in each.params for flag in p.opts}
    assert {flag for flag in flags if flag.startswith("--")} <= set(re.findall(r"--[\w-]+", text))


@pytest.mark.parametrize("kind", ["json", "python"])
def test_the_reference_has_every_public_name(kind):
    text = " ".join(prose(page) for page in PAGES if page.parent.name == "reference")
    names = {word for name in pinned(kind) for word in re.findall(r"\b[A-Za-z]\w*", name)}
    plain = {re.sub(r"(_mesh)?_error$", "", name) for name in names}
    assert not {name for name in plain if name not in text}


@pytest.mark.slow
def test_every_command_in_the_manual_runs(tmp_path):
    # One folder for all pages: they build on the tutorial's store, as a reader does.
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for page, language, file, text in blocks("toml", "sh", "python"):
        if file:
            (tmp_path / file).write_text(text, "utf-8")
        elif language != "toml" and page.name != RECIPES:
            program = ["bash", "-e"] if language == "sh" else [sys.executable]
            done = subprocess.run(
                [*program, "-c", text],
                cwd=tmp_path,
                env=environment,
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, f"{title(page)}:\n{text}\n{done.stderr}"
            assert done.stdout, f"{title(page)} printed nothing:\n{text}"
            if "contraction.toml" in text:
                assert "all samples were in the store" in done.stdout


@pytest.mark.parametrize("page", PAGES, ids=title)
def test_links_lead_somewhere_on_github(page):
    """`mkdocs build` checks them for the site."""
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_pages_that_the_source_cites_exist():
    folders = ("hmmflow", "benchmarks", "tests", "examples")
    for source in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        for page in re.findall(r"\bdocs/[\w/-]+\.md", source.read_text("utf-8")):
            assert (ROOT / page).is_file(), f"{source} cites {page}"


def test_generated_pages_are_up_to_date():
    for path, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert path.read_text("utf-8") == text, "run `make docs`"

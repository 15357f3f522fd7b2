"""Runs the examples in README.md and docs/*.md.

The fenced blocks of a page run in order, in one temporary folder that holds a copy of specs/. The first word after
the fence says how:

pop      The text must compile.
python   It is run. The blocks of a page share one namespace.
console  Each `$ dslpop ...` line is run in this process, with shell quoting but no pipes or redirection; a trailing
         backslash continues it. The lines shown below it must be whole lines of what it prints (standard output and
         standard error), in that order. Others may come between, runs of spaces count as one, and `...` stands for
         any text. `$` lines of other programs are left out, with their output.

Other blocks are only shown. Markers follow the first word, as in ```pop gives=E104:

file=NAME   Any block: save it under this name for the later blocks of the page.
gives=CODE  pop, json: the model gives this error or warning and no other. console: each command reports it.
exit=N      console: the exit status of each command. It is 0 otherwise, or 2 where the block gives an error.
skip        Any block: do not run it.
"""

import re
import shlex
import shutil
import textwrap
from dataclasses import dataclass
from pathlib import Path

import pytest
from click.testing import CliRunner

import dslpop
from dslpop.cli import commands
from dslpop.language.diagnostics import Code

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^ *(`{3,})([^`\n]*)\n(.*?)^ *\1 *$", re.MULTILINE | re.DOTALL)


@dataclass
class Block:
    kind: str
    markers: dict
    text: str
    line: int


def blocks(page):
    for found in FENCED.finditer(page):
        kind, *words = found[2].split() or [""]
        markers = dict(word.partition("=")[::2] for word in words)
        assert set(markers) <= {"file", "gives", "exit", "skip"}, f"unknown marker in {found[2]!r}"
        yield Block(kind, markers, textwrap.dedent(found[3]), page.count("\n", 0, found.start()) + 1)


def run_page(page, name):
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        if "file" in block.markers:
            Path(block.markers["file"]).write_text(block.text, encoding="utf-8")
        try:
            if "skip" not in block.markers:
                run_block(block, name, namespace)
        except Exception as error:
            error.add_note(f"in the block at {name}:{block.line}")
            raise


def run_block(block, name, namespace):
    if block.kind in ("pop", "json", "xml") and "gives" in block.markers:
        assert codes(block.text) == {block.markers["gives"]}
    elif block.kind == "pop":
        dslpop.loads(block.text)
    elif block.kind == "python":
        # The blank lines make a traceback's line numbers those of the page.
        exec(compile("\n" * block.line + block.text, name, "exec"), namespace)
    elif block.kind == "console":
        for entry in re.split(r"^\$ ", block.text, flags=re.MULTILINE)[1:]:
            command, *shown = entry.replace("\\\n", " ").splitlines()
            if command.split()[0] == "dslpop":
                run_command(command, shown, block.markers)


def codes(text):
    try:
        return {warning.code for warning in dslpop.loads(text).warnings}
    except dslpop.SpecError as error:
        return {diagnostic.code for diagnostic in error.diagnostics}


def run_command(command, shown, markers):
    arguments = shlex.split(command, comments=True)[1:]
    result = CliRunner().invoke(commands, arguments, prog_name="dslpop", catch_exceptions=False)
    code = markers.get("gives", "")
    assert result.exit_code == int(markers.get("exit", 2 if code.startswith("E") else 0)), result.output
    assert code in result.output
    printed = (" ".join(line.split()) for line in result.output.splitlines())
    for line in (" ".join(line.split()) for line in shown):
        if line not in ("", "..."):
            pattern = ".*".join(re.escape(part.strip()) for part in line.split("..."))
            assert any(re.fullmatch(pattern, real) for real in printed), f"no line {line!r} in\n{result.output}"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "specs", tmp_path / "specs")
    monkeypatch.chdir(tmp_path)


SLOW = {"analysis", "bifurcations", "chance", "fitting", "pictures", "sensitivity", "steps"}


@pytest.mark.parametrize(
    "path", [pytest.param(path, id=path.name, marks=[pytest.mark.slow] * (path.stem in SLOW)) for path in PAGES]
)
def test_examples_of_a_page(path, folder):
    run_page(path.read_text(encoding="utf-8"), str(path))


@pytest.mark.parametrize(
    "kind, text",
    [
        ("pop", "x' = 1"),
        ("pop gives=E104", "species x = 1\nx' = -x"),
        ("pop give=E104", "species x = 1\nx' = -x"),
        ("python", "assert 1 == 2"),
        ("console", "$ dslpop check missing.pop"),
        ("console", "$ dslpop check malthus\nmalthus: fine"),
        ("console", "$ dslpop check malthus verhulst\nverhulst: ...\nmalthus: ..."),
    ],
)
def test_a_wrong_example_fails(kind, text, folder):
    with pytest.raises((AssertionError, dslpop.SpecError)):
        run_page(f"```{kind}\n{text}\n```\n", "page.md")


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_a_page_names_no_folder_beside_the_clone(path):
    assert "../shared" not in path.read_text(encoding="utf-8")


@pytest.mark.parametrize("code", Code)
def test_each_code_has_a_wrong_and_a_right_example(code):
    page = (ROOT / "docs" / "errors.md").read_text(encoding="utf-8")
    (section,) = (part for part in page.split("\n### ") if part.startswith(code))
    wrong, *_, right = blocks(section)
    assert wrong.markers["gives"] == code
    assert "gives" not in right.markers
    assert right.kind == "console" or not codes(right.text)

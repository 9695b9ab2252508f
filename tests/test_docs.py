"""The docs are run, and held against the product."""

import re
import shlex
from pathlib import Path

import pytest

from lab.cli.main import cli as root
from lab.topology import sources

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LESSONS = [f"lessons/{page.name}" for page in sorted((ROOT / "docs/lessons").glob("[0-9]*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] if "bgp" in page or "tcp" in page else [])
        for page in [*LESSONS, "ospf.md", "commands.md"]
    ],
)
def test_a_page_does_what_it_shows_without_root(user, page):
    (user.folder / "docs").symlink_to(ROOT / "docs")
    steps = "".join(blocks(page, "console")).split("$ lab ")[1:]
    assert steps
    for command, *shown in map(str.splitlines, steps):
        status = None if command.startswith("trace") else 0
        output = user(*shlex.split(command), status=status).stdout
        for line in shown:
            pattern = ".*".join(map(re.escape, line.split("...")))
            assert re.search(f"^{pattern}$", output, re.MULTILINE), f"lab {command}\n{output}"
    for picture in re.findall(r"]\((\S+\.svg)\)", (ROOT / "docs" / page).read_text()):
        if picture == "sawtooth.svg":  # Only the simulator's plots are the same in every run.
            continue
        assert (user.folder / picture).read_text() == (
            (ROOT / "docs" / page).parent / picture
        ).read_text()


def test_the_yaml_example_is_valid(tmp_path):
    (tmp_path / "net.yaml").write_text(blocks("topologies.md", "yaml")[0])
    assert str(sources.load(tmp_path / "net.yaml").node("h3").gateway) == "192.168.7.1"
    (tmp_path / "ospf.yaml").write_text(blocks("ospf.md", "yaml")[0])
    assert sources.load(tmp_path / "ospf.yaml").node("d").interfaces[0].options.cost == 3


@pytest.mark.parametrize(
    ("page", "language", "example"),
    [
        ("teachers.md", "yaml", "course.yaml"),
        ("teachers.md", "python", "course_checks.py"),
        ("own-protocol.md", "python", "path_vector.py"),
        ("python.md", "python", "test_healing.py"),
    ],
)
def test_what_a_page_shows_is_the_example_that_is_tested(page, language, example):
    assert (ROOT / "docs" / "examples" / example).read_text() in blocks(page, language)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_command_is_in_the_reference():
    reference = (ROOT / "docs" / "commands.md").read_text()
    assert [name for name in root.list_commands(None) if f"`lab {name}" not in reference] == []

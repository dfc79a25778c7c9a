"""Every page's examples run, top to bottom in an empty folder.

A `python` block is executed, a line of an `sh` block is run if it starts with `steinersim`, and
a block with `title="NAME"` is saved as that file.
"""

import re
from pathlib import Path

import pytest
import typer

import steinersim
from steinersim.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
WITH_EXAMPLES = [
    p for p in PAGES if re.search(r"^(steinersim |```python)", p.read_text("utf-8"), re.M)
]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_examples_run(page, cli, tmp_path):
    names = {"__name__": "example"}
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if title:
            (tmp_path / title).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for command in re.findall(r"^steinersim (.*)", text.replace("\\\n", ""), re.MULTILINE):
                cli(command)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_tutorials_table_is_what_compare_prints(cli):
    shown = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    # Only the computed columns: the simulated ones may differ in rounding on another processor.
    computed = re.compile(r"^[\w-]+ +\d\.\d{3} +\d\.\d{3}", re.MULTILINE)
    printed = cli("compare --layout dual --requests 1000").out
    assert computed.findall(shown) == computed.findall(printed)
    assert len(computed.findall(shown)) == 5


def test_the_references_list_every_option_field_and_public_name(cli):
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for c in commands for p in c.params for flag in p.opts if flag.startswith("--")}
    fields = cli("simulate --order 7 --requests 100 --json").json["summary"]
    for page, names in {"commands": flags, "results": fields, "api": steinersim.__all__}.items():
        text = (ROOT / "docs" / "reference" / f"{page}.md").read_text("utf-8")
        assert set(names) - set(re.findall(r"`([\w-]+)", text)) == set()


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\(([^)#]+)", PAGES[0].read_text("utf-8")))
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} - linked == set()

"""The report, and users' text on its way to pages, plots, terminals and spreadsheets."""

import csv
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from placement import Cluster, Placement, Server
from steinersim import compare

NAMES = ["<b>", "$x$", "[red]", "=1+1", "$\\frac$", "</pre><script>", "[/b]", "\x1b[2J"]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.text += "".join(f"[{value}]" for name, value in attributes if name == "alt")
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A comparison whose servers, chunks and strategies all have awkward names."""

    def strategy(name):
        def rows(problem):
            return [[chunk, (chunk + 1) % 8] for chunk in range(8)]

        rows.__name__ = name
        return rows

    cluster = Cluster(tuple(Server(name) for name in NAMES))
    placement = Placement.from_rows(cluster, [[i, i ^ 1] for i in range(8)], chunk_names=NAMES)
    strategies = [strategy(name) for name in NAMES[:6]]
    result = compare(placement=placement, strategy=strategies, fail="<b>", requests=3000, seed=7)
    out = tmp_path_factory.mktemp("report")
    result.save(out, figure_format="svg")
    return out


def check_page(page):
    assert not {"b", "script"} & page.tags
    for words in (*NAMES[:6], "--seed 7", "steinersim version", "One chunk, '<b>'"):
        assert words in page.text
    opening = ("sustains", "[Load on each server]", "max rate", "[Imbalance against the floor]")
    assert sorted(opening, key=page.text.index) == list(opening)
    assert len(page.sources) == 5
    assert all(source.startswith("data:image/png;base64,") for source in page.sources)


def test_the_report_is_self_contained_and_keeps_names_as_text(saved):
    check_page(Page((saved / "report.html").read_text(encoding="utf-8")))


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_report_in_chromium(saved, tmp_path):
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync
        --disable-background-networking --disable-component-update --dump-dom""".split()
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [CHROMIUM, *flags, f"--user-data-dir={tmp_path}", (saved / "report.html").as_uri()]
    check_page(Page(subprocess.run(command, capture_output=True, timeout=120).stdout.decode()))


def test_plots_do_not_read_dollars_as_mathematics(saved):
    # Mathematics would be set in italics, and the broken formula would have stopped the drawing.
    for path in saved.glob("*.svg"):
        assert "Oblique" not in path.read_text(encoding="utf-8")
    assert "<!-- $x$ -->" in (saved / "imbalance.svg").read_text(encoding="utf-8")


def test_no_cell_of_a_table_is_a_formula(saved):
    for name in ("results", "servers", "timeline"):
        with (saved / f"{name}.csv").open(newline="", encoding="utf-8") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert "'=1+1" in cells
        assert not [cell for cell in cells if re.match(r"[=+@]", cell)]


def test_the_terminal_shows_keys_as_they_are(cli, tmp_path):
    (tmp_path / "keys.tsv").write_text("key\tcount\n" + "".join(f"{n}\t5\n" for n in NAMES))
    out = cli("trace keys.tsv").out
    assert all(name in out for name in NAMES[:-1])
    assert "\x1b" not in out
    assert "\\x1b[2J" in out


def test_pdf_on_request(cli, tmp_path):
    cli("simulate --order 7 --requests 500 --out paper --figure-format pdf")
    assert (tmp_path / "paper" / "load.pdf").read_bytes().startswith(b"%PDF")

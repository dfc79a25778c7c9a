"""One import offers everything, documented, with each default declared once."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import placement
import sim
import steinersim
import workloads
from steinersim.cli.app import app

ROOT = Path(__file__).parents[2]


def run_python(code, folder):
    code = f"import sys; sys.path.append({str(ROOT)!r})\n{code}"
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_steinersim_offers_every_public_name():
    for package in (workloads, placement, sim):
        for name in package.__all__:
            assert getattr(steinersim, name) is getattr(package, name)
    assert re.fullmatch(r"\d+\.\d+\.\d+", steinersim.__version__)


def test_importing_it_loads_no_heavy_library(tmp_path):
    loaded = run_python("import steinersim; print(*sys.modules)", tmp_path).stdout.split()
    assert "steinersim" in loaded
    assert "numpy" not in loaded


@pytest.mark.parametrize("file", ["sim.py", "placement/__init__.py", "workloads.py"])
def test_a_file_that_hides_a_package_is_named(file, tmp_path):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("")
    error = run_python("import steinersim", tmp_path).stderr.splitlines()[-1]
    assert f"{tmp_path / file.split('/')[0]} hides" in error
    assert "Rename it" in error


def undocumented(thing):
    """The parts that a NumPy-style docstring of this function or class lacks."""
    text = inspect.cleandoc(thing.__doc__ or "")
    # A dataclass without a docstring is given its signature as one.
    if not text or text.startswith(f"{thing.__name__}("):
        return ["docstring"]
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    entries = " ".join(re.findall(r"^([\w*, ]+) : ", text, re.MULTILINE))
    names = [name for name in inspect.signature(thing).parameters if not name.startswith("_")]
    missing = [name for name in names if name not in re.findall(r"\w+", entries)]
    if names and not re.search(r"^(Parameters|Attributes)\n-+$", text, re.MULTILINE):
        missing.append("Parameters")
    returns = inspect.isfunction(thing) and inspect.signature(thing).return_annotation
    if returns not in (False, None, "None") and "Returns\n-------" not in text:
        missing.append("Returns")
    return missing


@pytest.mark.parametrize("name", [name for name in steinersim.__all__ if not name.isupper()])
def test_a_public_name_documents_its_parameters(name):
    assert undocumented(getattr(steinersim, name)) == []


def test_the_docstring_check_fails_for_a_dataclass():
    @dataclasses.dataclass
    class Bare:
        size: int

    @dataclasses.dataclass
    class Vague:
        """A thing with a size."""

        size: int

    assert undocumented(Bare) == ["docstring"]
    assert undocumented(Vague) == ["size", "Parameters"]


def test_changing_a_default_in_one_place_changes_it_everywhere(tmp_path):
    code = """
import inspect
from workloads import defaults
defaults.AFR, defaults.PINS, defaults.EXTENT, defaults.BANDWIDTH = 0.02, 5, "1MiB", "1kB"
import steinersim
from steinersim.options import Options
def default(function, name):
    return inspect.signature(function).parameters[name].default
print(default(steinersim.compare, "afr"), Options().afr, steinersim.Settings().afr)
print(default(steinersim.compare, "pins"), Options().pins, default(steinersim.place, "pins"))
print(Options().extent, default(steinersim.read_trace, "extent"), steinersim.Settings().bandwidth)
"""
    printed = run_python(code, tmp_path).stdout.splitlines()
    assert printed == ["0.02 0.02 0.02", "5 5 5", "1MiB 1MiB 1000"]


@pytest.mark.parametrize("command", typer.main.get_command(app).commands)
def test_a_commands_help_has_an_example_and_common_options_first(command, cli):
    text = cli(f"{command} --help").out
    assert re.search(rf"Examples?:\s+steinersim {command} ", text)
    groups = re.findall(r"^(\S.*):$", text, re.MULTILINE)
    assert next(group for group in groups if group != "Arguments") == "Common options"

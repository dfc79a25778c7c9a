"""The `figures` command: run the experiment scripts in parallel to redraw their figures."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from loky import cpu_count

from steinersim.cli import terminal
from steinersim.options import check_known
from steinersim.output.experiment import experiment_files
from steinersim.output.overwrite_guard import check_folder

# Located by path instead of imported, since a user's own `experiments` folder would shadow it.
_FOLDER = Path(__file__).parents[2] / "experiments"
SCRIPTS = tuple(sorted(path.stem for path in _FOLDER.glob("[!_]*.py")))


def redraw(names: list[str], out: Path, figure_format: str, force: bool, as_json: bool) -> None:
    for name in names:
        check_known(name, SCRIPTS, "experiment")
    names = list(dict.fromkeys(names or SCRIPTS))
    files = [file for name in names for file in experiment_files(name, figure_format)]
    check_folder(out, files, [], force)
    arguments = [f"--out={out}", "--figure-format", figure_format, *["--force"] * force]
    pool = ThreadPoolExecutor(cpu_count())
    try:
        with terminal.showing_progress() as progress:
            running = [pool.submit(_run_script, name, arguments) for name in names]
            for done, script in enumerate(as_completed(running), 1):
                script.result()
                progress(f"Drew {done} of {len(names)} figures", done / len(names))
    finally:
        pool.shutdown(cancel_futures=True)
    paths = [out / file for file in files]
    if as_json:
        terminal.show_json({"files": list(map(str, paths))})
    terminal.show_written(paths)


def _run_script(name: str, arguments: list[str]) -> None:
    command = [sys.executable, str(_FOLDER / f"{name}.py"), *arguments]
    ran = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if ran.returncode:
        last_lines = " ".join(ran.stderr.splitlines()[-2:])
        raise ValueError(f"The experiment {name} failed: {last_lines}")

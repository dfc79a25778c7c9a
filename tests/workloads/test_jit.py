import os
import shutil
import subprocess
import sys
from pathlib import Path

import workloads

PROGRAM = """
import logging, kernel
logging.basicConfig(level="INFO")
print(kernel.double(21))
"""


def test_compilation_is_announced_once_and_cached_where_the_install_is_read_only(tmp_path):
    install = tmp_path / "install"
    install.mkdir()
    shutil.copy(Path(workloads.__file__).with_name("jit.py"), install)
    (install / "kernel.py").write_text(
        "from jit import compiled\n@compiled\ndef double(x):\n    return 2 * x\n"
    )
    (install / "__pycache__").touch()  # blocks the folder for root too, as permissions would not
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}

    def announced(home):
        own = {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
        command = [sys.executable, "-c", PROGRAM]
        done = subprocess.run(command, cwd=install, env=environment | own, capture_output=True)
        assert done.stdout.strip() == b"42"
        return b"Compiling for this machine" in done.stderr

    assert [announced(tmp_path), announced(tmp_path)] == [True, False]
    assert announced(install / "kernel.py")  # with nowhere to cache, it still runs

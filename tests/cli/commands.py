"""The command in a process of its own, as a user runs it."""

import signal
import subprocess
import sys
import time

import numpy as np

SDENET = [sys.executable, "-m", "sdenet_jax"]


def sdenet(*arguments, prefix=(), **options):
    command = [*prefix, *SDENET, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=900, **options)


def start(*arguments):
    def heed_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # A background job inherits deafness to it.

    return subprocess.Popen(
        [*SDENET, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=None if sys.platform == "win32" else heed_ctrl_c,
    )


def sweeps_saved(folder):
    """−1 if there is no checkpoint."""
    try:
        with np.load(folder / "checkpoint.npz") as file:
            return int(file[".done"])
    except FileNotFoundError:
        return -1


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.005)


def contents(folder):
    return {
        path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }

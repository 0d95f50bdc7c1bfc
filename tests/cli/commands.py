"""The command in a process of its own, as a user runs it."""

import subprocess
import sys
import time

import numpy as np

SDENET = [sys.executable, "-m", "sdenet_jax"]
# A background job inherits deafness to Ctrl-C.
HEEDING_CTRL_C = """
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("sdenet_jax", run_name="__main__")
"""


def sdenet(*arguments, prefix=(), **options):
    command = [*prefix, *SDENET, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=900, **options)


def start(*arguments):
    command = [sys.executable, "-c", HEEDING_CTRL_C, *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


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

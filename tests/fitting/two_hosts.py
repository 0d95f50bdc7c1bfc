"""Launches runs over two processes, and prints how each ended, as JSON.

Gloo listens on whatever interface it finds, so this runs in a namespace that has only loopback.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

HOST = """
import sys, jax
process, port = map(int, sys.argv[1:3])
address = f"127.0.0.1:{port}"
jax.distributed.initialize(
    address, 2, process, coordinator_bind_address=address, cluster_detection_method="deactivate"
)
del sys.argv[1:3]
from sdenet_jax.cli import main
main()
"""
PORTS = iter(range(20000, 20100))


def launch(*flags_of_each):
    port = str(next(PORTS))
    return [
        subprocess.Popen(
            [sys.executable, "-c", HOST, str(process), port, "fit", "--distributed", *flags],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        for process, flags in enumerate(flags_of_each)
    ]


def endings(processes):
    try:
        outputs = [process.communicate(timeout=240)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [(each.returncode, output) for each, output in zip(processes, outputs, strict=True)]


def sweeps_saved(out):
    if not (out / "checkpoint.npz").exists():
        return -1
    with np.load(out / "checkpoint.npz") as file:
        return int(file[".done"])


def kill_one(flags, out, victim):
    processes, before = launch(flags, flags), max(sweeps_saved(out), 0)
    while sweeps_saved(out) <= before and all(each.poll() is None for each in processes):
        time.sleep(0.05)
    processes[victim].kill()
    return endings(processes)[1 - victim]


if __name__ == "__main__":
    out, flags = Path(sys.argv[1]), [*sys.argv[2:], "--out", sys.argv[1], "--resume"]
    results = {
        "second killed": kill_one(flags, out, victim=1),
        "first killed": kill_one(flags, out, victim=0),
        "no shared folder": endings(launch(flags, [*flags, "--out", f"{out}_other"])),
        "resumed": endings(launch(flags, flags)),
        "unbroken": endings(launch(*[[*flags, "--out", f"{out}_unbroken"]] * 2)),
    }
    print(json.dumps(results))

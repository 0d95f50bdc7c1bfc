"""Devices, and runs that span several processes. Nothing here starts JAX's backend on import."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from sdenet_jax.errors import InputError, LostHostError
from sdenet_jax.runtime.machine import memory

LESS_MEMORY = (
    "Use --precision float32, --top or a lower --refine, or run on the CPU with JAX_PLATFORMS=cpu."
)


def join_hosts(is_distributed: bool) -> None:
    """Call it before JAX's backend starts. The user may have joined them already."""
    if is_distributed and not jax.distributed.is_initialized():
        try:
            jax.distributed.initialize()
        except (ValueError, RuntimeError) as error:
            raise InputError(
                f"--distributed could not join a cluster job: {error} Launch it with srun or Open "
                "MPI 4, or call jax.distributed.initialize yourself before any other use of JAX."
            ) from error
    # JAX takes the GPU numbered as the task is on its host, but a task's only GPU is number 0.
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "")
    if jax.distributed.is_initialized() and visible and "," not in visible:
        jax.config.update("jax_cuda_visible_devices", "0")


def device_bytes() -> float:
    """Of this process's smallest device. Those of a CPU share what the process may use."""
    devices = jax.local_devices()
    limits = ((each.memory_stats() or {}).get("bytes_limit") for each in devices)
    return min(each or memory()[0] / len(devices) for each in limits)


def gathered(tree: Any) -> Any:
    """As NumPy arrays, with every host's part along the first axis."""
    with device_errors():
        return multihost_utils.process_allgather(tree, tiled=True)


def any_host(flag: bool) -> bool:
    """Hosts must stop together, though their clocks and keyboards differ."""
    return bool(gathered(np.array([flag])).any())


def check_hosts_agree(description: str) -> None:
    """Hosts that read other files, or resumed from elsewhere, would mix unrelated chains."""
    digest = np.frombuffer(hashlib.sha256(description.encode()).digest(), np.uint8)
    if (gathered(digest[None]) != digest).any():
        raise InputError(
            "The processes of this run differ in their data, settings or checkpoint. Start all "
            "with the same command, and put --out on a file system that they share."
        )


@contextmanager
def device_errors() -> Iterator[None]:
    """JAX reports a full device and a lost host alike, but for the text."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        cause = str(error).partition("\n")[0][:200]
        if "RESOURCE_EXHAUSTED" in str(error):
            raise InputError(f"The device ran out of memory. {LESS_MEMORY} ({cause})") from error
        if jax.process_count() == 1:
            raise
        raise LostHostError(
            "Another process of this run stopped answering. Start all of them again with "
            f"--resume to go on from the last checkpoint. ({cause})"
        ) from error

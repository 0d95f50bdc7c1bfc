"""The cores and memory that this process may use, which in a container are not the host's."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_RESERVED_BYTES = {"-v": 2e9, "-d": 0.7e9}
"""`ulimit` also counts addresses that are reserved and never used. Measured on a small fit."""


def cores(process: Path = _PROCESS) -> int:
    limits = [len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1]
    for group in _control_groups(process, "cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            numbers = _numbers(group, files)
            if len(numbers) == 2:
                limits.append(math.ceil(numbers[0] / numbers[1]))
    return min(limits)


def memory(process: Path = _PROCESS) -> tuple[float, str]:
    """In bytes, and what sets that limit."""
    limits = [(math.inf, "")]
    if sys.platform != "win32":
        import resource

        limits.append(
            (os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "this machine has")
        )
        for kind, flag in ((resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                why = (
                    f"ulimit {flag} allows {limit / 1e9:.1f}, of which threads and libraries leave"
                )
                limits.append((max(limit - _RESERVED_BYTES[flag], 0), why))
    for group in _control_groups(process, "memory"):
        for limit in _numbers(group, ["memory.max", "memory.limit_in_bytes"]):
            limits.append((limit, "this job or container (its cgroup) may use"))
    return min(limits)


def _numbers(group: Path, files: list[str]) -> list[int]:
    """The positive ones in those files that exist. No limit is written as `max` or as −1."""
    words = []
    for name in files:
        with suppress(OSError):
            words += (group / name).read_text().split()
    return [int(word) for word in words if word.isdigit() and int(word)]


def _control_groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's cgroup and of those above it, in either version."""
    try:
        groups = [line.split(":", 2) for line in (process / "cgroup").read_text().splitlines()]
        mounts = [line.split() for line in (process / "mountinfo").read_text().splitlines()]
    except (OSError, ValueError):
        return
    for _, controllers, name in groups:
        if controllers and controller not in controllers.split(","):
            continue
        for _, _, _, root, place, *_, kind, _, options in mounts:
            is_first_version = kind == "cgroup" and controller in options.split(",")
            if is_first_version if controllers else kind == "cgroup2":
                group = PurePosixPath(name)
                inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
                yield from (Path(place, each) for each in (inner, *inner.parents))

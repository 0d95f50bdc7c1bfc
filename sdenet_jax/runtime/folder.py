"""Taking an output folder: one writer at a time, and no file replaced that is somebody else's."""

import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from sdenet_jax.errors import InputError

Recognisers = Mapping[str, Callable[[Path], bool]]
"""For each file that a command writes: is the file at this path an earlier output of it?"""

_ELSEWHERE = "Choose another output folder"


@contextmanager
def claimed(folder: str | PathLike[str], files: Recognisers, overwrite: bool) -> Iterator[Path]:
    """Make the folder and lock it. Raises `InputError` before anything in it has changed."""
    folder = Path(folder).expanduser()
    check_writable(folder, files)
    with _locked(folder):
        own = own_files(folder, files)
        foreign = [name for name in files if (folder / name).exists() and name not in own]
        if foreign and not overwrite:
            raise InputError(
                f"{folder} already holds {', '.join(foreign)}, which this command did not write. "
                f"{_ELSEWHERE}, or give --overwrite."
            )
        _clear_parts(folder, files)
        yield folder


def own_files(folder: Path, files: Recognisers) -> list[str]:
    def is_own(name: str) -> bool:
        try:
            return (folder / name).is_file() and files[name](folder / name)
        except (OSError, ValueError):
            return False

    return list(filter(is_own, files))


def starting_with(pattern: bytes) -> Callable[[Path], bool]:
    """A recogniser, from a regular expression for the start of a file."""

    def matches(path: Path) -> bool:
        with path.open("rb") as file:
            return re.match(pattern, file.read(4096), re.DOTALL) is not None

    return matches


def check_writable(folder: Path, names: Iterable[str] = ()) -> None:
    """Make the folder if need be, and raise `InputError` unless these files can be written."""
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, not a folder. {_ELSEWHERE}.")
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. {_ELSEWHERE}.") from error
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a result must go. {_ELSEWHERE}.")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system holds the lock for the process, so it ends with it, however that ends."""
    busy = InputError(f"Another run is writing to {folder}. {_ELSEWHERE}, or wait for it to end.")
    if sys.platform == "win32":
        try:
            handle = os.open(folder / ".lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except (FileExistsError, PermissionError):
            raise busy from None
    else:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(handle)
            raise busy from None
        except OSError:  # Some network file systems have no locks.
            pass
    try:
        yield
    finally:
        os.close(handle)


def _clear_parts(folder: Path, files: Recognisers) -> None:
    """Those of `atomic.replacing`, from a run that was killed."""
    for path in folder.glob(".*.part"):
        if (found := re.fullmatch(r"\.(.+)\.\d+\.part", path.name)) and found[1] in files:
            with suppress(OSError):
                path.unlink()

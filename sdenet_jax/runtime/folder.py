"""The rule for an output folder, which every command follows.

A command replaces only files that we wrote and nobody changed, and never one that it reads. Any
other file in its way stops it, or is moved to a folder `earlier-N`.
"""

import itertools
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path

from filelock import FileLock, Timeout

from sdenet_jax.errors import InputError
from sdenet_jax.runtime.atomic import replacing
from sdenet_jax.runtime.manifest import MANIFEST, State, Writer, entries, record, states, store

_ELSEWHERE = "Choose another output folder"


@contextmanager
def writing(
    folder: str | PathLike[str],
    names: Collection[str],
    overwrite: bool,
    reads: Iterable[Path] = (),
    writer: Writer = "fit",
) -> Iterator[dict[str, str | bytes]]:
    """A dict for the contents of some of these files, which are written if the block succeeds.

    The files belong together, so an earlier one that the block leaves out does not stay.
    """
    with claimed(folder, names, overwrite, reads, writer) as folder:
        found = {} if overwrite else states(folder, names, writer)
        if changed := [name for name in found if found[name] is State.CHANGED]:
            raise InputError(
                f"{', '.join(changed)} in {folder} changed after it was written. Rename it, choose "
                "another folder with --out, or give --overwrite."
            )
        files: dict[str, str | bytes] = {}
        yield files
        remove_unchanged(folder, set(names) - set(files), writer)
        found = states(folder, set(names) - set(files if overwrite else ()), writer)
        if place := set_aside(folder, [x for x in found if found[x] is not State.AS_WRITTEN]):
            discard_unchanged(place, lambda message: print(message, file=sys.stderr))
        for name, contents in files.items():
            with replacing(folder / name) as scratch:
                scratch.write_bytes(contents.encode() if isinstance(contents, str) else contents)
            record(folder, [name], writer)


@contextmanager
def claimed(
    folder: str | PathLike[str],
    names: Collection[str],
    overwrite: bool,
    reads: Iterable[Path] = (),
    writer: Writer = "fit",
) -> Iterator[Path]:
    """Make the folder and lock it. Raises `InputError` before anything in it has changed."""
    folder = Path(folder).expanduser()
    check_writable(folder, names)
    # The system holds the lock for the process, so it ends with it, however that ends.
    lock = folder / ".sdenet.lock"
    try:
        held = FileLock(lock, blocking=False).acquire()
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. {_ELSEWHERE}, or wait for it to end."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot lock {folder}: {error.strerror}. {_ELSEWHERE}.") from error
    with held, ExitStack() as leaving:
        # While it is still held, so that no other run can have locked this file.
        leaving.callback(_try_to_remove, lock)
        check_unread([folder / name for name in names], reads)
        found = {} if overwrite else states(folder, names, writer)
        if foreign := [name for name in found if found[name] is State.FOREIGN]:
            raise InputError(
                f"{folder} already holds {', '.join(foreign)}, which this command did not write. "
                f"{_ELSEWHERE}, or give --overwrite."
            )
        # A run that was killed leaves the scratch files of `atomic.replacing`.
        for path in folder.glob(".*.[0-9]*.part"):
            if path.name[1:].rsplit(".", 2)[0] in names:
                _try_to_remove(path)
        yield folder


def own_files(folder: Path, names: Iterable[str], writer: Writer = "fit") -> list[str]:
    """Those that we wrote, whether or not they have changed since."""
    found = states(folder, names, writer)
    return [name for name in found if found[name] is not State.FOREIGN]


def check_unread(outputs: Iterable[Path], reads: Iterable[Path]) -> None:
    for source, output in itertools.product(reads, outputs):
        if output.exists() and source.exists() and source.samefile(output):
            raise InputError(
                f"This command reads {source}, and would write over it. Give it a copy under "
                "another name, or write somewhere else."
            )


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


def set_aside(folder: Path, names: Collection[str]) -> Path | None:
    """Move the files to the first free `earlier-N`, and return that. None if there are none."""
    if not names:
        return None
    places = (folder / f"earlier-{number}" for number in itertools.count(1))
    place = next(each for each in places if not each.exists())
    try:
        place.mkdir()
        _move(names, folder, place)
    except OSError as error:
        raise InputError(
            f"Cannot move the earlier files to {place}: {error.strerror}. Make room, close any "
            "program that has them open, or choose another output folder."
        ) from error
    return place


def put_back(place: Path) -> bool:
    """Undo `set_aside`, unless something has been written in the place of its files."""
    with suppress(OSError):
        names = [path.name for path in place.iterdir() if path.name != MANIFEST]
        if not any((place.parent / name).exists() for name in names):
            _move(names, place, place.parent)
            place.rmdir()
    return not place.exists()


def discard_unchanged(place: Path, tell: Callable[[str], None]) -> None:
    """Delete what was set aside, except for files that may hold the user's work."""
    with suppress(OSError):
        remove_unchanged(place, entries(place))
        store(place, {})
        place.rmdir()
    if kept := sorted(path.name for path in place.glob("[!.]*")):
        tell(f"Kept in {place}, as they may have been edited: {', '.join(kept)}.")


def remove_unchanged(folder: Path, names: Iterable[str], writer: Writer = "fit") -> None:
    for name, state in states(folder, names, writer).items():
        if state is State.AS_WRITTEN:
            try:
                (folder / name).unlink()
            except OSError as error:
                raise InputError(
                    f"Cannot remove {folder / name}, which is out of date: {error.strerror}. "
                    "Close any program that has it open."
                ) from error


def _move(names: Collection[str], source: Path, target: Path) -> None:
    """The files take their entries in the manifest along."""
    listed = entries(source)
    for name in names:
        (source / name).rename(target / name)
    store(target, entries(target) | {name: listed[name] for name in listed.keys() & names})
    store(source, listed)


def _try_to_remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()

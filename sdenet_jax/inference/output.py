"""A fit's folder over time. An earlier run's files move aside before the new run writes any."""

import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from sdenet_jax.errors import InputError
from sdenet_jax.inference import checkpoint
from sdenet_jax.results.files import RESULTS, edited_results
from sdenet_jax.results.store.follow_ups import FOLLOW_UPS
from sdenet_jax.runtime.folder import claimed, own_files


def _is_blank(path: Path) -> bool:
    """Empty, zeroed or cut short within its first record, as a crash or a full disk leaves it."""
    with path.open("rb") as file:
        start = file.read(4096)
    return not start.strip(b"\0") or (len(start) < 40 and b"PK\3\4".startswith(start[:4]))


FILES = {
    checkpoint.FILE_NAME: lambda path: checkpoint.is_checkpoint(path) or _is_blank(path),
    **RESULTS,
}


@dataclass
class Output:
    folder: Path
    _superseded: tuple[Path, ...] = ()
    _is_extension: bool = False
    _tell: Callable[[str], None] = print

    def set_aside(self, resume: bool, tell: Callable[[str], None]) -> None:
        """Then nothing here can pass for this run's, and nothing is lost if this run fails."""
        names = own_files(self.folder, {**(RESULTS if resume else FILES), **FOLLOW_UPS})
        if checkpoint.FILE_NAME in names and _is_blank(self.folder / checkpoint.FILE_NAME):
            names.remove(checkpoint.FILE_NAME)
        if not names:
            return
        self._is_extension, self._tell = resume, tell
        is_unfinished = checkpoint.FILE_NAME in names and not self._has_finished()
        places = (self.folder / f"earlier-{number}" for number in itertools.count(1))
        place = next(each for each in places if not each.exists())
        try:
            place.mkdir()
            moved = tuple((self.folder / name).rename(place / name) for name in names)
        except OSError as error:
            raise InputError(
                f"Cannot move the earlier run's files to {place}: {error.strerror}. Make room, "
                "close any program that has them open, or choose another output folder."
            ) from error
        if is_unfinished:
            tell(
                f"An unfinished run was here, and is now in {place}. To go back to it, stop this "
                f"one and run again with --out {place} --resume."
            )
        else:
            self._superseded = moved

    @property
    def superseded_in(self) -> Path | None:
        return self._superseded[0].parent if self._superseded else None

    def drop_superseded(self) -> None:
        """Once this run's results are whole. What the user has worked on stays."""
        if (place := self.superseded_in) is None:
            return
        edited = edited_results(place)
        with suppress(OSError):
            for path in self._superseded:
                if path.name not in edited:
                    path.unlink()
            place.rmdir()
        self._superseded = ()
        if edited:
            self._tell(f"Kept in {place}, as they may have been edited: {', '.join(edited)}.")

    def account_for_superseded(self) -> None:
        """After a run that did not finish. An extension that wrote nothing leaves all as it was."""
        if (place := self.superseded_in) is None:
            return
        if self._is_extension and not any(
            (self.folder / p.name).exists() for p in self._superseded
        ):
            with suppress(OSError):
                for path in self._superseded:
                    path.rename(self.folder / path.name)
                place.rmdir()
                self._tell(f"This run did not finish, so {self.folder} keeps its earlier results.")
                return
        self._tell(f"This run did not finish. The earlier results are in {place}.")

    def _has_finished(self) -> bool:
        """Do the results here hold all of the checkpoint's sweeps?"""
        try:
            stored = checkpoint.describe(self.folder / checkpoint.FILE_NAME)
            if stored.done == 0:
                return True
            summary = json.loads((self.folder / "summary.json").read_bytes())
            ran = summary["settings"]["sweeps"], summary["settings"]["seed"]
            return summary["finished"] and ran == (stored.done, stored.identity["seed"])
        except (OSError, ValueError, LookupError, TypeError):
            return False


@contextmanager
def taken(folder: Path, overwrite: bool, sources: Iterable[Path] = ()) -> Iterator[Output]:
    """`sources` are the files that the run reads."""
    with claimed(folder, FILES, overwrite) as folder:
        foreign = FILES.keys() - own_files(folder, FILES)
        for source, name in itertools.product(sources, foreign):
            if (folder / name).exists() and source.samefile(folder / name):
                raise InputError(
                    f"This run reads {source}, and a result has that name. Rename the file, or "
                    "choose another output folder."
                )
        output = Output(folder)
        try:
            yield output
        finally:
            output.account_for_superseded()

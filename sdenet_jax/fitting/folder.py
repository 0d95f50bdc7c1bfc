"""A fit's folder over time. An earlier run's files move aside before the new run writes any."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from sdenet_jax.errors import InputError
from sdenet_jax.fitting import checkpoint
from sdenet_jax.output.files import RESULTS, write_results
from sdenet_jax.output.posterior import Posterior
from sdenet_jax.runtime import manifest
from sdenet_jax.runtime.folder import claimed, discard_unchanged, own_files, put_back, set_aside

FILES = (checkpoint.FILE_NAME, *RESULTS)


@dataclass
class Output:
    folder: Path
    overwrite: bool = False
    sources: tuple[Path, ...] = ()
    """The files that the run reads."""
    superseded_in: Path | None = None
    """Where the earlier results wait, if this run's will take their place."""
    _data: str | None = None
    _is_extension: bool = False
    _tell: Callable[[str], None] = print

    def set_aside(self, data: str, resume: bool, tell: Callable[[str], None]) -> None:
        """Then nothing here can pass for this run's, and nothing is lost if this run fails.

        `data` is a digest of what this run fits.
        """
        self._data, self._is_extension, self._tell = data, resume, tell
        listed, stored = manifest.entries(self.folder), self.folder / checkpoint.FILE_NAME
        found = manifest.states(self.folder, sorted({*FILES, *manifest.STARTS["fit"], *listed}))
        if resume or _holds_no_sweeps(stored):
            found.pop(stored.name, None)
        names = [
            name
            for name, state in found.items()
            if state is not manifest.State.FOREIGN
            and not any(map((self.folder / name).samefile, self.sources))
        ]
        place = set_aside(self.folder, names)
        # A checkpoint is recorded when its run finishes, and a fit's files with their data.
        if "posterior.nc" in names and "posterior.nc" not in listed and not resume:
            tell(f"The fit that was here is now in {place}.")
        elif stored.name in names and found[stored.name] is not manifest.State.AS_WRITTEN:
            tell(
                f"An unfinished run was here, and is now in {place}. To go back to it, stop this "
                f"one and run again with --out {place} --resume."
            )
        elif any(listed[name].data not in (None, data) for name in listed.keys() & names):
            tell(f"A fit of other data was here, and is now in {place}.")
        else:
            self.superseded_in = place

    def write(self, posterior: Posterior, report: bool) -> list[str]:
        """Returns warnings about results that could not be made."""
        appeared = [name for name in RESULTS if (self.folder / name).exists()]
        if not self.overwrite and (place := set_aside(self.folder, appeared)):
            self._tell(f"Saved here during the run, and now in {place}: {', '.join(appeared)}.")
        problems = write_results(posterior, self.folder, report, self._data)
        if posterior.finished:
            stored = own_files(self.folder, [checkpoint.FILE_NAME])
            manifest.record(self.folder, stored, data=self._data)
            if self.superseded_in is not None:
                discard_unchanged(self.superseded_in, self._tell)
            self.superseded_in = None
        return problems

    def account_for_superseded(self) -> None:
        """After a run that did not finish. An extension that wrote nothing leaves all as it was."""
        if (place := self.superseded_in) is None:
            return
        if self._is_extension and put_back(place):
            self._tell(f"This run did not finish, so {self.folder} keeps its earlier results.")
        else:
            self._tell(f"This run did not finish. The earlier results are in {place}.")


def _holds_no_sweeps(path: Path) -> bool:
    """Saved before the first sweep, or left blank by a crash or a full disk."""
    with suppress(InputError):
        return checkpoint.describe(path).done == 0
    return path.is_file() and b"PK\3\4".startswith(path.read_bytes().rstrip(b"\0"))


@contextmanager
def taken(folder: Path, overwrite: bool, sources: Iterable[Path] = ()) -> Iterator[Output]:
    sources = tuple(sources)
    with claimed(folder, FILES, overwrite, sources) as folder:
        output = Output(folder, overwrite, sources)
        try:
            yield output
        finally:
            output.account_for_superseded()

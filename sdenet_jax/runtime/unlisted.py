"""Telling our files from the user's where the manifest does not list them.

Earlier releases kept no manifest, and a run that is killed does not complete it. Such a file is
moved aside and never deleted, so a rough likeness is enough. A new kind of file needs no entry.
"""

import hashlib
import re
from pathlib import Path

_LINKS = rb"source,target,probability,selected,sign,gain,gain_low,gain_high,mc_error,"
_STARTS = {
    "fit": {
        "checkpoint.npz": rb"PK\x03\x04.{26}header\.npy|[PK\x00-\x04]*\Z",  # Or left blank.
        "posterior.nc": rb"\x89HDF.*?sdenet_jax",
        "edges.csv": _LINKS,
        "inputs.csv": _LINKS,
        "common.csv": rb"part,cause,kind,time_scale,",
        "baselines.csv": rb"experiment,node,level,level_low,",
        "differences.csv": rb"source,target,probability,selected,mc_error,",
        "holdout.csv": rb"method,experiment,time,node,measured,",
        "summary.json": rb'{\s*"format_version": \d.*"converged": ',
        "network.graphml": rb'<\?xml.*<key id="kind" [^>]*>\s*<key id="name" ',
        "report.html": rb".*<footer>Made by sdenet-jax ",
        "suggestions.csv": rb"rank,kind,node,",
        "forecast.csv": rb"node,time,estimate,low,high,scenario",
        "forecast_steady.csv": rb"node,estimate,low,high,stable_probability,scenario",
        "forecast.svg": rb"<\?xml.*<dc:title>sdenet predict<",
        "effects.csv": rb"source,target,probability,total,[a-z_,]*,group\n",
        "evaluation.csv": rb"method,rmse,[a-z_,]*,data\n",
        ".follow-ups.sha256": rb"",
    },
    "simulation": {"origin.json": rb'{\s*"made_by": "sdenet_jax"'},
    "benchmark": {"results.jsonl": rb'\Z|{"key": "[0-9a-f]{16}"'},
}
_MOST_BYTES = 50_000_000

FIT_FILES = tuple(_STARTS["fit"])


def looks_written(path: Path, writer: str) -> bool:
    try:
        with path.open("rb") as file:
            if (start := _STARTS[writer].get(path.name)) is not None:
                return re.match(start, file.read(_MOST_BYTES), re.DOTALL) is not None
            digest = hashlib.file_digest(file, "sha256").hexdigest().encode()
        return writer == "simulation" and digest in path.with_name("origin.json").read_bytes()
    except OSError:
        return False

"""Writing and reading `posterior.nc`. Only this module knows of its earlier formats."""

import io
from pathlib import Path

import numpy as np
import xarray as xr

from sdenet_jax.data.series import LONGEST_GAP
from sdenet_jax.errors import InputError
from sdenet_jax.output.store.tree import FORMAT, FORMAT_VERSION
from sdenet_jax.runtime.atomic import replacing

# Parent lists are mostly empty slots, so they shrink several times; small arrays do not repay it.
_COMPRESS_FROM_BYTES = 4_000_000


def write_tree(tree: xr.DataTree, path: Path) -> None:
    encoding = {
        group.path: {
            name: {"zlib": True, "complevel": 1, "shuffle": False}
            for name, array in group.data_vars.items()
            if array.nbytes >= _COMPRESS_FROM_BYTES
        }
        for group in tree.children.values()
    }
    # HDF5 crashes the process if the disk fills under it, so it only ever writes to memory.
    contents = io.BytesIO()
    tree.to_netcdf(contents, engine="h5netcdf", encoding=encoding)
    with replacing(path) as scratch:
        scratch.write_bytes(contents.getbuffer())


def read_tree(path: Path) -> xr.DataTree:
    remedy = "Give the posterior.nc that `sdenet fit` or `Posterior.save` wrote."
    if not path.is_file():
        raise InputError(f"There is no file {path}. {remedy}")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is not a netCDF file. {remedy}") from error
    if tree.attrs.get("format") != FORMAT:
        raise InputError(f"{path} was not written by sdenet_jax. {remedy}")
    version = tree.attrs.get("format_version")
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version}, and this release reads versions up to "
            f"{FORMAT_VERSION}. Upgrade sdenet-jax."
        )
    return _upgraded(tree)


def _upgraded(tree: xr.DataTree) -> xr.DataTree:
    """With what earlier formats lack. Each version only added parts, most of which are optional.

    2: bursts, common causes, the model check and steady states. 3: baselines, groups, held-out
    data and dates. 4: seasons, and the reason for the evidence that was counted. 5: people, and
    the longest gap.
    """
    tree.attrs.setdefault("version", "0.1.0")
    tree.attrs.setdefault("longest_gap", LONGEST_GAP)
    if "model_check" in tree.attrs:
        tree.attrs.setdefault("check_is_conclusive", "true")
    if "disturbances" in tree and "waves" not in tree["disturbances"]:
        tree["disturbances"]["waves"] = xr.Variable("wave", np.zeros(0))
    return tree

"""JAX's own disk cache, which the commands turn on for what `Programs` does not keep."""

import os
from contextlib import suppress

import platformdirs

_MOST_BYTES = 100_000_000


def keep_compiled_programs() -> None:
    """Use the user's cache folder, unless JAX_COMPILATION_CACHE_DIR names another."""
    import jax

    from sdenet_jax.runtime.program_files import drop_least_used

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError):  # Without a cache the command is only slower.
            folder = platformdirs.user_cache_path("sdenet_jax", ensure_exists=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
                drop_least_used(folder, _MOST_BYTES, "*-cache")

"""The commands' persistent cache of compiled programs."""

import os
from contextlib import suppress

import platformdirs


def keep_compiled_programs() -> None:
    """Use the user's cache folder, unless JAX_COMPILATION_CACHE_DIR names another."""
    import jax

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError):  # Without a cache the command is only slower.
            folder = platformdirs.user_cache_dir("sdenet_jax", ensure_exists=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", folder)

"""Joining a cluster job and telling its failures apart, with JAX's side played by stand-ins."""

import jax
import pytest

from sdenet_jax.errors import InputError, LostHostError
from sdenet_jax.runtime.hosts import device_errors, join_hosts


@pytest.mark.parametrize("joins", ["the user", "the flag"])
@pytest.mark.parametrize(("visible", "taken"), [("3", "0"), ("0,1,2,3", "2"), ("", "2")])
def test_a_task_with_one_gpu_takes_it_whoever_joins(monkeypatch, joins, visible, taken):
    settings = {}

    def initialize():
        assert not settings
        settings["jax_cuda_visible_devices"] = "2"  # As for a host's third task.

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    monkeypatch.setattr(jax.distributed, "is_initialized", lambda: bool(settings))
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    join_hosts(False)
    assert not settings
    if joins == "the user":
        initialize()
    join_hosts(joins == "the flag")
    assert settings == {"jax_cuda_visible_devices": taken}


@pytest.mark.parametrize(
    ("processes", "text", "kind", "words"),
    [
        (1, "RESOURCE_EXHAUSTED: 9 GB", InputError, "out of memory"),
        (2, "RESOURCE_EXHAUSTED: 9 GB", InputError, "out of memory"),
        (2, "UNAVAILABLE: closed by peer", LostHostError, "--resume"),
        (1, "INTERNAL: a bug", jax.errors.JaxRuntimeError, "a bug"),
    ],
)
def test_a_full_device_is_no_lost_host(monkeypatch, processes, text, kind, words):
    monkeypatch.setattr(jax, "process_count", lambda: processes)
    with pytest.raises(kind, match=words), device_errors():
        raise jax.errors.JaxRuntimeError(text)

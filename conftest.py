"""Settings for the tests and the docstrings' examples."""

import gc
import os
import signal
import sys
from importlib import import_module
from unittest.mock import patch

import pytest
from hypothesis import settings

from sionna_rsscma.eval.execution.process import prepare_process

prepare_process()
# Tracing makes many objects, and each full collection walks all that the earlier tests have compiled.
gc.set_threshold(100_000, 50, 100)
import_module("sionna_rsscma.eval.execution.failures")._WRITE_PAUSES = (0, 0)
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        # These examples train a codebook, or start workers.
        if item.name.endswith((".design_codebook", ".Design", ".ClusterError")):
            item.add_marker(pytest.mark.long)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    # Commands that a test starts run the same code as the test.
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))


@pytest.fixture
def ctrl_c():
    """A job in the background inherits an ignored SIGINT."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


@pytest.fixture
def blank_plots(monkeypatch):
    """For tests that ask only whether a plot was written, which takes a second."""
    from sionna_rsscma.eval.results import plots

    monkeypatch.setattr(plots, "draw", lambda *_: None)
    monkeypatch.setattr(plots, "file_content", lambda *_: b"")


@pytest.fixture(autouse=True)
def _sharing_compiled_links(monkeypatch, request):
    if simulator := sys.modules.get("sionna_rsscma.eval.methods.simulation.staged"):
        # The long tests share few links, and a hundred of theirs would fill the memory.
        monkeypatch.setattr(simulator, "_KEPT", 10 if request.node.get_closest_marker("long") else 100)


@pytest.fixture(autouse=True)
def _with_built_in_parts_alone(monkeypatch):
    from sionna_rsscma._support.plugins import PLUGINS  # NumPy must wait for `prepare_process`.

    monkeypatch.setattr(sys, "path", list(sys.path))
    with patch.dict(PLUGINS):
        yield

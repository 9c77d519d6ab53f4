"""Settings for the tests and the docstrings' examples."""

import os
import sys

import pytest
from hypothesis import settings

from sionna_rsscma.eval.execution.process import prepare_process
from sionna_rsscma.layers.channel.kinds import CHANNELS
from sionna_rsscma.layers.detector.receivers import RECEIVERS

prepare_process()
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    # Commands that a test starts run the same code as the test.
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))


@pytest.fixture(autouse=True)
def _sharing_compiled_links(monkeypatch):
    if simulator := sys.modules.get("sionna_rsscma.eval.methods.simulation.simulator"):
        monkeypatch.setattr(simulator, "_KEPT", 100)


@pytest.fixture(autouse=True)
def _with_built_in_parts_alone(monkeypatch):
    for registry in (CHANNELS, RECEIVERS):
        monkeypatch.setattr(registry, "parts", dict(registry.parts))
    monkeypatch.setattr(sys, "path", list(sys.path))

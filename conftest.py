"""Settings for the tests and the docstrings' examples."""

import os

import pytest
from hypothesis import settings

from sionna_rsscma.eval.process import prepare_process

prepare_process()
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    # Commands that a test starts run the same code as the test.
    monkeypatch.setenv("PYTHONPATH", str(request.config.rootpath))

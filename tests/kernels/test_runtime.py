"""A cache that is unwritable, full or damaged costs a compilation, and nothing else."""

import os
import warnings
from pathlib import Path

import numba
import pytest
from numba.core import caching

from sionna_rsscma.kernels import runtime
from tests.faults import FULL_DISK, before_each


def double(x):
    return 2 * x


@pytest.fixture
def anew(tmp_path, monkeypatch):
    """The function as a new process would have it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    Path("helper.py").write_text("")
    monkeypatch.setattr(runtime, "_SOURCES", [Path("helper.py")])
    return lambda: runtime.kernel(double)


def is_loaded(function, x=3):
    assert function(x) == 2 * x
    return bool(function.stats.cache_hits)


def test_it_is_kept_for_each_signature_until_a_helper_changes(anew):
    assert [is_loaded(anew(), x) for x in (3, 3, 0.25, 0.25, 3)] == [False, True, False, True, True]
    Path("helper.py").write_text("# edited")
    assert not is_loaded(anew())


@pytest.mark.parametrize("damage", [lambda data: data[:50], lambda data: data[:500] + bytes(20) + data[520:]])
def test_a_damaged_file_is_made_again(damage, anew):
    is_loaded(anew())
    [file] = Path("cache").rglob("*.nb*")
    file.write_bytes(damage(file.read_bytes()))
    with warnings.catch_warnings(action="error"):
        assert [is_loaded(anew()), is_loaded(anew())] == [False, True]


@pytest.mark.parametrize(("owner", "name"), [(os, "fsync"), (caching._CacheLocator, "ensure_cache_path")])
def test_a_full_or_a_read_only_disk_gets_a_warning(owner, name, anew, monkeypatch):
    monkeypatch.setattr(owner, name, getattr(owner, name))
    before_each(owner, name, FULL_DISK)
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert not is_loaded(anew())

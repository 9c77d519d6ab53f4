"""The count of usable cores, and the check of Sionna's version."""

import os
import sys
from types import SimpleNamespace

import pytest

from sionna_rsscma._support import environment


@pytest.mark.parametrize(
    ("memberships", "files", "expected"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        ("0::/job/step", {"job/step/cpu.max": "50000 100000", "cpu.max": "800000 100000"}, 1),
        # A container sees its own group as the root.
        ("3:cpu,cpuacct:/docker/a\n0::/", {"cpu/cpu.cfs_quota_us": "200000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 2),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ("0::/", {"cpu.max": "12800000 100000"}, 64),
        ("unknown", {}, 64),
    ],
)
def test_cores_are_counted_under_a_quota(memberships, files, expected, tmp_path, monkeypatch):
    for name, text in {"memberships": memberships, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(environment, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(environment, "_CGROUPS", tmp_path)
    monkeypatch.setattr(environment, "core_quota", environment.core_quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert environment.num_cores() == expected


@pytest.mark.parametrize("found", ["0.19.2", "2.0.1"])
def test_a_wrong_sionna_says_which_to_install(found, monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna", SimpleNamespace(__version__=found))
    with pytest.raises(ImportError, match=rf'found Sionna {found}.*pip install "sionna>=1.2,<2"'):
        environment.require_sionna_1()

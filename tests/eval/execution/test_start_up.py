"""What brings the first result sooner."""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from sionna_rsscma.eval.execution import process
from tests.support import command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="programs are kept on Linux alone")


def test_programs_are_kept_in_a_private_folder_of_bounded_size(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(process, "_MOST_BYTES", 25)
    monkeypatch.setattr(process, "_LEAST_FREE_BYTES", 0)
    folder = process._program_folder()
    for age in range(4):
        (file := folder / f"xla_compile_cache_{age}.pb").write_bytes(bytes(10))
        os.utime(file, (100 - age, 100 - age))
    assert process._program_folder() == folder
    assert sorted(file.stem[-1] for file in folder.iterdir()) == ["0", "1"]
    monkeypatch.setenv("XLA_FLAGS", "other")
    assert process._program_folder() not in (None, folder)
    folder.parent.chmod(0o777)
    assert process._program_folder() is None


def test_each_model_of_gpu_has_its_own_programs(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(process, "_LEAST_FREE_BYTES", 0)
    monkeypatch.setenv("PATH", str(tmp_path))
    folders = [process._program_folder()]
    for model in ("A100", "H100", "A100"):
        (tool := tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho {model}")
        tool.chmod(0o700)
        folders.append(process._program_folder())
    assert list(map(folders.index, folders)) == [0, 1, 2, 1]


@pytest.mark.long
def test_the_second_process_compiles_all_kernels_of_the_default_link(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    subprocess.run(process._WARM_UP, check=True)
    compiled = set(tmp_path.rglob("*.nbz"))
    done = command("--sweep=method=simulation,refined-analysis", "--set=ebno_db=30", "--set=cfo=0.05")
    assert done.returncode == 0, done.stderr
    assert (len(compiled), set(tmp_path.rglob("*.nbz"))) == (3, compiled)


@pytest.mark.long
def test_kept_programs_give_the_same_counts_and_damaged_ones_are_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))

    def errors(out):
        done = command("--set=ebno_db=10", "--set=alpha=1", "--out", out)
        assert done.returncode == 0, done.stderr
        return [row["bit_errors"] for row in csv.DictReader(Path(out, "results.csv").read_text().splitlines())]

    first, programs = errors("cold"), list(tmp_path.glob("*/*/xla_compile_cache_*"))
    assert programs
    assert errors("warm") == first
    for file in programs:
        file.write_bytes(file.read_bytes()[:1000])
    assert errors("damaged") == first

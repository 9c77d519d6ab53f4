"""What brings the first result sooner."""

import csv
import os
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

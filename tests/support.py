"""Paths and comparisons that several test files use."""

import csv
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from sionna_rsscma._support.spelling import shown
from tests.faults import ROOT, command_with

DATA = ROOT / "tests" / "data"
REFERENCE = DATA / "reference"
SHARED = ROOT.parent / "shared"
EVAL = [sys.executable, "-m", "sionna_rsscma.eval"]
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the published codebooks and curves")
BER_COLUMNS = ("ber", "ber_common", "ber_private")


def long(*values):
    """A case that only ``pytest -m long`` runs."""
    return pytest.param(*values, marks=pytest.mark.long)


def reference_rows(method):
    """Each reference row as (config keys, row)."""
    with (REFERENCE / "reference-ber.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["method"] == method]
    # The rows with another α each compile a link of their own.
    marks = [[pytest.mark.long] * (method == "simulation" and row["alpha"] != "0.5") for row in rows]
    return [
        pytest.param(dict(list(row.items())[:8]), row, id="-".join(list(row.values())[1:8]), marks=mark)
        for row, mark in zip(rows, marks, strict=True)
    ]


def rows_of(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def standard_error(row, column="ber"):
    return (row[f"{column}_high"] - row[f"{column}_low"]) / (2 * 1.96)


def assert_close(row, expected, column="ber", expected_se=0.0, slack=0.0):
    """Within four combined standard errors, plus a relative slack."""
    tolerance = 4 * np.hypot(standard_error(row, column), expected_se) + slack * expected
    assert abs(row[column] - expected) <= tolerance, f"{column}: {row[column]:.3e}, expected {expected:.3e}"


def one_point(**keys):
    from sionna_rsscma.eval import run

    [row] = run(keys, progress=False).rows
    return row


def command(*arguments):
    return subprocess.run([*EVAL, *map(str, arguments)], capture_output=True, text=True, timeout=300)


def stopped_command(stop, answers, *arguments):
    """The command, which gets a signal after this many answers of one round of batches each."""
    plan = {0: "shorten_tasks()", answers: f"wait_for_checkpoint(); send({stop.name!r})"}
    return command_with(plan, *arguments)


def counts(results):
    """What an unbroken run and a resumed one must share."""
    return [[shown(row[column]) for column in ("bit_errors", "frames", "ber", "ber_high")] for row in results.rows]


def python(code):
    """The output of a program in a new process."""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    return result.stdout


def reference_links(keep, always, file="reference-links.toml"):
    """The points of ``reference-links.toml`` whose keys ``keep`` accepts.

    Those at the places ``always`` are in every run, and the others are long.
    """
    points = tomllib.loads((REFERENCE / file).read_text())["point"]
    kept = [point for point in points if keep(point["keys"])]
    return [point if place in always else long(point) for place, point in enumerate(kept)]


def assert_agrees_with(point, **effort):
    columns = [column for column in ("ber", "ser", "rate") if column in point]
    row = one_point(**point["keys"], **effort, measures=["ser", "rate"])
    for column in columns:
        assert_close(row, point[column], column, point[f"{column}_se"], slack=0.003 if column == "rate" else 0.03)


def reference_schemes(keep, always):
    """The same for ``reference-schemes.toml``."""
    return reference_links(keep, always, "reference-schemes.toml")


def assert_agrees_by_user(point, **effort):
    """The reference gives no standard error for a user. It is taken to relate to ours as the overall ones do."""
    row = one_point(**point["keys"], **effort, measures=["rate"])
    assert_close(row, point["ber"], expected_se=point["ber_se"], slack=0.03)
    ratio = point["ber_se"] / standard_error(row)
    for user, ber in enumerate(point.get("ber_users", ())):
        assert_close(row, ber, f"ber_user_{user}", ratio * standard_error(row, f"ber_user_{user}"), slack=0.03)
    # No user's rate varies more than the sum of all.
    tolerance = 4 * np.hypot(1, ratio) * standard_error(row, "rate")
    for user, rate in enumerate(point.get("rate_users", ())):
        assert abs(row[f"rate_user_{user}"] - rate) <= tolerance + 0.003 * rate, user
    return row

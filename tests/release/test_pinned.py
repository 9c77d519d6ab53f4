"""A config names the same work and draws the same random numbers in every release.

A point's seed is a digest of its keys as JSON, so even 30 against 30.0 would change every count. ``pinned/points.json``
holds the digests of all points of each shipped config, and the results of a short run for each kind of link in it.
It also has some links that no shipped config covers.
"""

import hashlib
import json
from dataclasses import replace

import pytest

from sionna_rsscma.eval import run
from sionna_rsscma.eval.config.reader import load_config
from tests.support import DATA, ROOT, long

PINNED = json.loads((DATA / "pinned" / "points.json").read_text())
IN_EVERY_RUN = ("quick-look", "very-low-ber")
pytestmark = pytest.mark.filterwarnings("ignore")


def digests(source):
    points = load_config(source).points
    names = [[point.key, point.random_seed] for point in points]
    return {"points": len(points), "digest": hashlib.sha256(json.dumps(names).encode()).hexdigest()}


def short_run(source, places):
    config = load_config(source, [("max_bits", 100_000)])
    points = config.sweep_points or config.points
    chosen = replace(config, points=[points[place] for place in places], target=None, refinements=(), sweep_points=[])
    return run(chosen, progress=False).rows


def test_every_shipped_config_is_pinned():
    assert {path.stem for path in ROOT.glob("configs/*.toml")} <= PINNED.keys()


@pytest.mark.parametrize("name", PINNED)
def test_digests_and_seeds(name):
    assert digests(PINNED[name]["config"]) == PINNED[name]["digests"]


@pytest.mark.parametrize("name", [name if name in IN_EVERY_RUN else long(name) for name in PINNED])
def test_seeded_counts(name):
    pinned = PINNED[name]
    for row, (ber, errors, frames) in zip(
        short_run(pinned["config"], pinned["places"]), pinned["results"], strict=True
    ):
        # Another processor rounds differently, and may turn a few bits. Other draws would change far more.
        tolerance = max(2e-3, 2 / errors) if errors else 1e-5
        if row.get("method") == "refined-analysis":
            # The order in which the search lists the competitors decides which of them a sample of the noise goes to.
            tolerance = 0.02
        assert row["ber"] == pytest.approx(ber, rel=tolerance)
        assert frames is None or row["frames"] == frames

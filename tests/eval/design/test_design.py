"""Whole designs, on a clock that moves only when it is read, so that the machine's speed does not matter."""

import os
import signal
import tempfile
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf

import sionna_rsscma as rs
from sionna_rsscma._support.plugins import import_file
from sionna_rsscma.eval import ConfigError, load
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.design import progress as clock
from sionna_rsscma.eval.design import search
from sionna_rsscma.eval.design.trainer import Trainer
from sionna_rsscma.eval.methods.simulation.tasks import SimulateFrames
from tests.faults import FULL_DISK, before_each
from tests.oracles import random_codewords
from tests.support import ROOT, assert_close, one_point, standard_error

LINK = {"codebook": "huawei", "alpha": 0.5, "cfo": 0.05, "ebno_db": 40, "ici_aware": True, "num_iter": 3}
FLAGS = [f"--set={key}={value}" for key, value in LINK.items()]
HUAWEI = rs.Codebook.load("huawei")
_trainers = {}


@pytest.fixture(autouse=True)
def _ticking_with_shared_trainers(monkeypatch):
    def trainer(point):
        return _trainers.get(point.structure) or _trainers.setdefault(point.structure, Trainer(point))

    monkeypatch.setattr(clock, "monotonic", partial(next, count(0, 0.05)))
    monkeypatch.setattr(search, "num_cores", lambda: 2)
    monkeypatch.setattr(search, "Trainer", trainer)


@pytest.mark.long
def test_the_command_improves_on_its_start_and_the_file_bears_that_out(capsys):
    assert main([*FLAGS, "--design", "new.mat", "--seconds", "15", "--out", "check"]) == 0
    printed, found = capsys.readouterr().out, rs.Codebook.load("new.mat")
    start, at_best, designed = load("check").rows
    assert designed["ber_high"] < at_best["ber_low"] < start["ber_high"]
    assert designed["private_share"] == found.private_share != at_best["private_share"]
    assert f"--set codebook=new.mat --set power={designed['private_share']}" in printed
    assert "user 5" in printed
    assert np.array_equal(found.factor_graph, HUAWEI.factor_graph)
    assert found.user_energy.mean() == pytest.approx(1)
    assert all(Path(f"new-{name}.png").read_bytes()[1:4] == b"PNG" for name in ("constellations", "training"))
    again = one_point(**found.designed_for["config"], codebook="new.mat", seed=9)
    assert again["private_share"] == found.private_share
    assert_close(again, designed["ber"], expected_se=standard_error(designed))


def raising(error):
    raise error


@pytest.mark.parametrize(
    ("fault", "status", "said"),
    [
        (partial(signal.raise_signal, signal.SIGTERM), 143, "Stopped by SIGTERM.\n"),
        (partial(raising, MemoryError()), 1, "error: Out of memory"),
    ],
)
@pytest.mark.long
def test_however_it_ends_it_leaves_the_best_so_far(fault, status, said, monkeypatch, capsys):
    def step(self, *arguments):
        if self.steps == (60 if status > 1 else 5):
            fault()
        usual(self, *arguments)

    usual = search.Search._step
    monkeypatch.setattr(search.Search, "_step", step)
    # Its first write fails too.
    monkeypatch.setattr(os, "fsync", os.fsync)
    before_each(os, "fsync", FULL_DISK, times=1)
    assert main([*FLAGS, "--design", "new.npz", "--seconds", "20"]) == status
    printed = capsys.readouterr().err
    assert said in printed
    assert printed.count("No space left on device") == 1
    assert "codebook=new.npz" in printed
    assert "Traceback" not in printed
    assert rs.Codebook.load("new.npz").designed_for["start"] == HUAWEI.source
    assert status == 1 or rs.Codebook.load("new.npz") != HUAWEI


def test_a_stop_in_the_comparison_gives_no_advice_to_resume_and_saves_a_design_without_a_file(monkeypatch, ctrl_c):
    monkeypatch.setattr(tempfile, "tempdir", os.getcwd())
    monkeypatch.setattr(SimulateFrames, "run", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt) as ending:
        rs.design_codebook(LINK, 2, progress=False)
    [note], [file] = ending.value.__notes__, Path().glob("*/design.mat")
    assert str(file) in note
    assert "resume" not in note
    assert rs.Codebook.load(file).designed_for["start"] == HUAWEI.source


@pytest.mark.long
def test_training_that_does_harm_gives_back_the_start_with_a_warning(monkeypatch):
    def learn(self, *_):
        self.parts = np.abs(self.parts)
        return True

    monkeypatch.setattr(search.Candidate, "learn", learn)
    with pytest.warns(UserWarning, match="No training beat the start"):
        design = rs.design_codebook(LINK, 2, progress=False)
    np.testing.assert_allclose(design.codebook.codewords, HUAWEI.codewords)
    assert design.gain.ratio == 1


def test_it_stops_in_time_and_says_so_if_compiling_leaves_none(monkeypatch):
    monkeypatch.setattr(clock, "monotonic", partial(next, count(0, 10)))
    with pytest.raises(ConfigError, match=r"Compiling for this design takes about \d+ s .* Give it \d+ seconds"):
        rs.design_codebook(LINK, 30, file="new.cb", progress=False)
    assert not Path("new.cb").exists()


def test_the_sampled_gradient_of_the_share_is_the_slope_of_the_whole_batchs_loss():
    """With the common bits alone, whose weights and LLRs are smooth in the share."""
    [point] = load_config(LINK).points
    trainer, [common] = search.Trainer(point), load_config({**LINK, "stop_on": "common"}).points
    trainer.load(np.stack([HUAWEI.codewords.real, HUAWEI.codewords.imag]))
    below, at, above = (
        [trainer.batch_gradient(common, share, np.full(2, 0.3), (0, 0, batch)) for batch in range(16)]
        for share in (0.195, 0.2, 0.205)
    )
    slopes = np.array([(high.loss - low.loss) / 0.01 for low, high in zip(below, above, strict=True)])
    misses = np.array([batch_gradient.share for batch_gradient in at]) - slopes
    assert abs(misses.mean()) < 4 * misses.std(ddof=1) / 4 < 0.2 * abs(slopes.mean())


# Random codebooks leave a gain that a short design can show.
M4, M8 = (rs.Codebook(random_codewords(np.random.default_rng(1), HUAWEI.factor_graph, size)) for size in (4, 8))
PILOTS = {"csi": "ls", "pilot_symbols": [0, 3], "num_ofdm_symbols": 4, "cfo_correction": "prefix", "ebno_db": 25}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*is slower")
@pytest.mark.parametrize(
    "keys",
    [
        {"direction": "uplink", "cfo": 0, "cfo_spread": 0.15, "leakage_iter": 1, "receiver": "joint", "ebno_db": 20},
        {"codebook": M8, "alpha": 0, "ebno_db": 25, "backend": "tensorflow"},
        {"receiver": "soft-sic", "coderate": 0.8, "ebno_db": 14, "stop_on": "bler"},
        {**PILOTS, "phase_noise": 0.002, "cfo": [0, 0.05] * 3, "mpa": "max-log"},
        {"method": "importance-sampling", "codebook": M4, "cfo": 0, "ici_aware": False, "alpha": 0, "ebno_db": 25},
        {"sweep": {"ebno_db": [20, 40]}, "case": [{"label": "a", "cfo": 0.02}, {"label": "b", "cfo": 0.08}]},
        {"receiver": "ep", "ep.num_iter": 3, "num_iter": None, "ici_aware": None, "alpha": 0, "ebno_db": 20},
    ],
    ids=["uplink", "M=8", "coded", "pilots", "importance-sampling", "sweep", "plugin"],
)
def test_other_links_improve(keys):
    import_file(ROOT / "tutorials" / "ep.py")
    link = {
        key: value for key, value in (LINK | keys).items() if value is not None and key not in keys.get("sweep", ())
    }
    design = rs.design_codebook(link, 25, progress=False)
    assert design.gain.low > 1, design.verdict
    assert design.history[-1]["seconds"] < 25


def without_a_gradient(encoder):
    detector = rs.RSSCMADetector(encoder, num_iter=1)
    return lambda y, h_hat, err_var, no, private_share: tf.stop_gradient(detector(y, h_hat, err_var, no, private_share))


def with_the_old_codewords(encoder):
    detector = rs.RSSCMADetector(rs.RSSCMAEncoder(encoder.frame), num_iter=1)
    return lambda y, h_hat, err_var, no, private_share: detector(y, h_hat, err_var, no, private_share)


@pytest.mark.parametrize(
    ("factory", "reason"), [(without_a_gradient, "no gradient in y"), (with_the_old_codewords, "old codewords")]
)
def test_a_plugin_that_cannot_be_trained_through_is_refused(factory, reason):
    rs.register_receiver("mine")(factory)
    with pytest.raises(ConfigError, match=reason):
        rs.design_codebook({"receiver": "mine", "alpha": 0, "fft_size": 16, "cyclic_prefix": 8}, file="new.mat")
    assert not Path("new.mat").exists()


@pytest.mark.parametrize(
    ("name", "target"), [("designed-joint", 7.6e-4), pytest.param("designed-liu2026", 1.36e-4, marks=pytest.mark.long)]
)
@pytest.mark.long
def test_a_designed_built_in_meets_its_target_on_the_shipped_config_that_made_it(name, target):
    record = rs.Codebook.load(name).designed_for
    assert load_config(record["config"]).points == load_config(name.replace("designed", "design")).points
    share = {"power": record["private_share"]} if record["private_share"] else {}
    assert one_point(**record["config"] | share | {"codebook": name, "seed": 5, "rel_error": 0.05})["ber_high"] < target


@pytest.mark.long
def test_a_design_for_the_worst_user_evens_the_users_out():
    keys = {"num_users": 3, "num_resources": 2, "user_degree": 1, "alpha": 0, "channel": "rayleigh", "ebno_db": 25}
    keys |= {"user_gains_db": [0, -6, -12], "user_powers_db": [1, 0, 0], "stop_on": "worst-user"}
    design = rs.design_codebook(keys, seconds=60, progress=False)
    start, designed = ([row[f"ber_user_{user}"] for user in range(3)] for row in design.results.rows)
    assert design.gain.low > 1.5
    assert max(designed) / min(designed) < 2 < max(start) / min(start)
    assert design.codebook.designed_for["start"].startswith("the family generated with num_users = 3")


@pytest.mark.long
def test_a_precoded_link_trains_its_codebook():
    keys = {"codebook": "generated", "num_users": 3, "num_resources": 2, "num_tx_ant": 2, "precoder": "mrt", "alpha": 0}
    design = rs.design_codebook(
        keys | {"user_powers_db": [0, 0, -12], "channel": "rayleigh", "ebno_db": 10}, 60, progress=False
    )
    assert design.gain.low > 1.5

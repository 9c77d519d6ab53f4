"""A design's refusals, its sampling and its verdict, none of which needs TensorFlow."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sionna_rsscma as rs
from sionna_rsscma.eval import ConfigError
from sionna_rsscma.eval.cli import main
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.design.candidate import Candidate, is_antipodal
from sionna_rsscma.eval.design.comparison import DESIGNED, START, gain_of, judge
from sionna_rsscma.eval.design.design import START_FOR_SIZES
from sionna_rsscma.eval.design.trainer import sample_blocks, user_weights

LI = rs.Codebook.load("li2022")


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"alpha": 1}, "no block carries a codeword"),
        ({"method": "analysis"}, "runs no link"),
        ({"alpha": 0, "stop_on": "common"}, "stop_on"),
        ({"sweep": {"power": [0.1, 0.2]}}, "power: a design takes one value"),
        ({"sweep": {"codebook": ["huawei", "li2022"]}}, "codebook: a design takes one value"),
        ({"case": [{"codebook": "huawei"}, {"codebook": "li2022"}]}, "one start"),
        ({"fft_size": 4096, "num_ofdm_symbols": 14, "num_iter": 1000}, "GiB"),
    ],
)
def test_a_link_that_cannot_be_trained_is_refused(keys, reason):
    with pytest.raises(ConfigError, match=reason):
        rs.design_codebook(keys, file="new.mat")
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--design", "old.mat"], "old.mat exists"),
        (["--design", "drawn.mat"], "drawn-training.png exists"),
        (["--design", "new.npy"], "must end in"),
        (["--design", "old.mat/new.mat"], "Cannot write"),
        (["--design", "new.mat", "--out", "."], "holds results"),
        (["--design", "new.mat", "--seconds", "0"], "seconds"),
        (["--design", "new.mat", "--seconds", "nan"], "seconds"),
    ],
)
def test_no_file_is_replaced_unasked(flags, reason, capsys):
    files = [Path(name) for name in ("old.mat", "drawn-training.png", "results.csv")]
    for file in files:
        file.write_text("mine")
    assert main(["design-joint", *flags]) == 2
    assert reason in capsys.readouterr().err
    assert {file: file.read_text() for file in Path().iterdir()} == dict.fromkeys(files, "mine")


@pytest.mark.parametrize("flags", [["--seconds", "9"], ["--overwrite"], ["--design", "a.mat", "--workers", "2"]])
def test_no_flag_is_ignored(flags, capsys):
    with pytest.raises(SystemExit):
        main(flags)
    assert "--design" in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize(("name", "version"), [("a.mat", "5"), ("a.mat", "7.3"), ("a.npz", "5"), ("a.cb", "5")])
@pytest.mark.usefixtures("blank_plots")
def test_a_file_keeps_what_it_was_designed_for(name, version, capsys):
    record = {"config": {"case": [{"label": "ε # 5%"}], "cfo": 0.05}, "private_share": 0.25}
    rs.Codebook(LI.codewords, designed_for=record).save(name, mat_version=version)
    assert (rs.Codebook.load(name), rs.Codebook.load(name).designed_for) == (LI, record)
    assert main([f"--set=codebook={name}", "--set=method=analysis", "--set=alpha=1", "--set=ebno_db=20"]) == 0
    assert "designed with power = 0.25" in capsys.readouterr().err


def test_sampled_blocks_keep_their_mode_and_give_unbiased_sums():
    [point], rng = load_config({"alpha": 0.25, "fft_size": 32, "ebno_db": 20}).points, np.random.default_rng(0)
    layout = point.layout
    importance = rng.exponential(size=(20, layout.num_blocks)) ** 4
    values, sums = importance * rng.uniform(0.5, 1.5, importance.shape), []
    for _ in range(2000):
        frames, blocks, weights = sample_blocks(layout, importance, 1, rng)
        assert np.array_equal(
            blocks[0] < layout.num_joint_blocks, np.arange(layout.num_blocks) < layout.num_joint_blocks
        )
        sums.append(np.sum(values[frames, blocks] * weights))
    assert abs(np.mean(sums) - values.sum()) < 4 * np.std(sums) / np.sqrt(len(sums)) < 0.03 * values.sum()


@given(st.integers(0, 2**32), st.floats(-30, 30), st.floats(0.01, 1))
def test_any_steps_keep_the_graph_the_energy_and_the_symmetry(seed, exponent, temperature):
    rng, parts = np.random.default_rng(seed), np.stack([LI.codewords.real, LI.codewords.imag])
    candidate = Candidate("", parts, 0.2, temperature)
    for _ in range(5):
        gradient = 10**exponent * rng.normal(size=parts.shape) * LI.factor_graph.T[:, None]
        batch_gradient = SimpleNamespace(
            codewords=gradient,
            share=rng.normal(),
            loss=0.1,
            resolution=0,
            balance=np.ones((2, 2)),
            user_losses=np.ones(6),
        )
        assert candidate.learn([(0, batch_gradient)], temperature)
    assert np.array_equal(candidate.parts.any(axis=(0, 2)), LI.factor_graph.T)
    assert np.sum(candidate.parts**2) / 24 == pytest.approx(1)
    assert is_antipodal(candidate.parts)
    assert 0 < candidate.share < 1


def test_a_huge_gradient_is_clipped_unless_a_burst_of_errors_explains_it():
    def cosine_of_the_last_step(loss):
        rng, parts = np.random.default_rng(0), np.stack([LI.codewords.real, LI.codewords.imag])
        candidate, usual = (
            Candidate("", parts, 0.2, 0.01),
            {"share": 0, "resolution": 0, "balance": np.ones((2, 2)), "user_losses": np.ones(6)},
        )
        for size, level in [(1, 0.1)] * 50 + [(1e3, loss)]:
            gradient, before = size * rng.normal(size=parts.shape) * LI.factor_graph.T[:, None], candidate.parts
            candidate.learn([(0, SimpleNamespace(codewords=gradient, loss=level, **usual))], 0.01)
        step, pull = before - candidate.parts, gradient - gradient[:, :, ::-1]
        return np.sum(step * pull) / np.linalg.norm(step) / np.linalg.norm(pull)

    assert cosine_of_the_last_step(100) > 0.95 > 0.85 > cosine_of_the_last_step(0.1)


def test_the_gains_limits_cover_the_true_ratio():
    def rates(means):
        errors = rng.poisson(means)[:, None]
        return errors + np.sqrt(errors) * [0, -1.96, 1.96]

    rng = np.random.default_rng(0)
    gains = [gain_of(rates([800, 4000]), rates([200, 4000])) for _ in range(2000)]
    assert np.mean([low < 2 < high for _, low, high in gains]) == pytest.approx(0.95, abs=4 * np.sqrt(0.0475 / 2000))


@pytest.mark.parametrize(
    ("designed", "side", "warning"),
    [
        ([5e-4, 5e-4], DESIGNED, None),
        ([0, 0], DESIGNED, None),
        ([9.7e-4, 1e-3], DESIGNED, "within the confidence interval"),
        ([1e-4, 2e-3], DESIGNED, "worse than the start at"),
        ([2e-3, 2e-3], START, "the result is the start itself"),
    ],
)
def test_nothing_worse_is_returned_in_silence(designed, side, warning):
    rows = [{"ber": ber, "ber_low": 0.9 * ber, "ber_high": 1.1 * ber or 1e-6} for ber in [1e-3, 1e-3, *designed]]
    verdict = judge(
        load_config({"ebno_db": 20, "sweep": {"cfo": [0, 0.1]}}), [START, DESIGNED], SimpleNamespace(rows=rows)
    )
    assert verdict.side == side
    assert [warning in text and text in verdict.text for text in verdict.warnings] == [True] * bool(warning)


def test_the_worst_users_loss_weights_each_user_as_its_norm_does():
    [fair], [usual] = (load_config({"stop_on": goal, "ebno_db": 20}).points for goal in ("worst-user", "overall"))
    losses, bits = np.array([1, 2, 3, 3, 0.5, 2.5]), np.bincount(fair.layout.user_of_bit)
    # One more wrong bit raises its user's loss by 1/bits.
    slopes = [np.linalg.norm(losses + step, 5) - np.linalg.norm(losses, 5) for step in np.diag(1e-5 / bits)]
    weights = user_weights(fair, losses)
    np.testing.assert_allclose(weights / weights.sum(), slopes / np.sum(slopes), atol=1e-6)
    assert (user_weights(usual, losses) == 1).all()


def test_sizes_without_a_codebook_start_from_a_generated_one():
    keys = {"num_users": 3, "num_resources": 3, "user_gains_db": [0, 1, 2], "ebno_db": 9}
    [point] = load_config(keys, family_for_sizes=START_FOR_SIZES).points
    assert point.codebook == rs.Codebook.generate(num_users=3, num_resources=3)
    assert load_config({"ebno_db": 9}, family_for_sizes=START_FOR_SIZES).points[0].codebook == LI

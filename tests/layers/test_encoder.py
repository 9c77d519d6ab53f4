import numpy as np
import pytest
from sionna.phy.mapping import qam
from sionna.phy.ofdm import PilotPattern, ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.system import qam_points
from tests.layers.rig import pilot_grid, send


@pytest.mark.parametrize("bits", [2, 4, 6])
def test_the_constellation_is_sionnas(bits):
    np.testing.assert_allclose(qam_points(2**bits), qam(bits), atol=1e-6)


@pytest.mark.parametrize("mapping", ["interleaved", "localized"])
@pytest.mark.parametrize("alpha", [0, 0.25, 0.5, 0.75, 1])
def test_each_re_against_the_formulas(alpha, mapping):
    grid, share = pilot_grid("double"), 0.2
    frame = rs.Frame(grid, alpha=alpha, mapping=mapping)
    bits, x = send(rs.RSSCMAEncoder(frame, share, precision="double"), 1)
    symbols = iter(bits.reshape(-1, 2) @ [2, 1])
    num_common, num_private = {0: (0, 18), 0.25: (6, 18), 0.5: (18, 18), 0.75: (18, 6), 1: (18, 0)}[alpha]
    blocks = np.zeros((18, 4), complex)
    for user in range(6):
        for block in range(num_common if user < 4 else 0):
            blocks[block, user] += (
                np.sqrt(1 - share if block < num_private else 1) * qam(2, precision="double")[next(symbols)]
            )
        for block in range(num_private):
            blocks[block] += (
                np.sqrt((share if block < num_common else 1) / 1.5) * frame.codebook.codewords[user, next(symbols)]
            )
    for symbol, six in zip((0, 2, 4), blocks.reshape(3, 6, 4), strict=True):
        expected = [*(six.T if mapping == "interleaved" else six).ravel(), 0, 0]
        np.testing.assert_allclose(x.numpy()[0, 0, 0, symbol, grid.effective_subcarrier_ind], expected, atol=1e-12)


def test_the_mean_energy_is_the_measured_one_on_a_custom_pilot_pattern():
    mask = np.random.default_rng(0).random((1, 1, 3, 21)) < 0.2
    grid = ResourceGrid(3, 21, 15e3, pilot_pattern=PilotPattern(mask, np.full((1, 1, mask.sum()), 2, np.complex64)))
    encoder = rs.RSSCMAEncoder(rs.Frame(grid, alpha=0.3), 0.3)
    energy = np.abs(send(encoder, 4000)[1][:, 0, 0]) ** 2
    expected = encoder.sent_energy(encoder.private_share).numpy()[0]
    assert np.all(np.abs(energy.mean(axis=0) - expected) <= 4.5 * energy.std(axis=0) / np.sqrt(4000) + 1e-5)
    assert expected.ravel()[encoder.frame.block_res].mean() == pytest.approx(1, abs=1e-6)


def test_fewer_users_than_resources_send_their_own_codewords_energy():
    codewords = rs.Codebook(rs.Codebook.load("huawei").codewords[:3], layout="JMK")
    encoder = rs.RSSCMAEncoder(rs.Frame(ResourceGrid(1, 4, 15e3, num_tx=3), codewords, alpha=0))
    energy = np.mean(np.abs(encoder.codewords) ** 2, axis=1)
    np.testing.assert_allclose(encoder.sent_energy(encoder.private_share)[:, 0], 4 * energy / energy.sum(), rtol=1e-5)


def test_split_and_join_follow_the_bit_order():
    frame = rs.Frame(pilot_grid(), alpha=0.25)
    index = np.arange(frame.num_bits)
    common, private = frame.split(index)
    assert frame.is_common[common].all()
    assert not frame.is_common[private].any()
    assert np.all(np.arange(6) == frame.user_of_bit[private].T)
    assert np.array_equal(frame.join((common, private)), index)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rs.Frame(pilot_grid(), alpha=1.2), "alpha.*1.2"),
        (lambda: rs.Frame(ResourceGrid(1, 16, 15e3, num_tx=2)), "num_tx = 2"),
        (lambda: rs.Frame(ResourceGrid(1, 3, 15e3)), "holds no block"),
        (lambda: rs.RSSCMAEncoder(rs.Frame(pilot_grid()), 12), "private_share.*12"),
        (lambda: rs.RSSCMAEncoder(rs.Frame(pilot_grid()))(np.zeros((2, 7))), r"num_bits=360\]; got \[2, 7\]"),
        (lambda: rs.RSSCMAEncoder(rs.Frame(pilot_grid()))(-np.ones(360)), "bits must be 0 or 1"),
        (lambda: rs.RSSCMAEncoder(rs.Frame(pilot_grid()))(np.zeros(360), private_share=-0.1), "private_share"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()

import numpy as np
import pytest
import sionna.phy
import tensorflow as tf
from sionna.phy.mapping import BinarySource
from sionna.phy.ofdm import ResourceGrid, ResourceGridMapper
from sionna.phy.utils import ebnodb2no, sim_ber

import sionna_rsscma as rs
from tests.layers.rig import pilot_grid
from tests.oracles import qpsk_rayleigh


@pytest.fixture
def precision(request):
    sionna.phy.config.precision = request.param
    yield request.param
    sionna.phy.config.precision = "single"


class Pipeline(sionna.phy.Block):
    def __init__(self):
        super().__init__()
        grid = ResourceGrid(num_ofdm_symbols=3, fft_size=128, subcarrier_spacing=15e3, cyclic_prefix_length=32)
        self.frame = rs.Frame(grid, codebook="li2022", alpha=0.25, mapping="interleaved")
        self.encoder = rs.RSSCMAEncoder(self.frame, private_share=0.1)
        fading = rs.ExponentialRayleigh(grid.bandwidth, num_taps=8, decay=1.0, num_rx=1)
        self.channel = rs.CFOOFDMChannel(fading, grid, cfo=0.02, return_channel=True)
        self.mapper = ResourceGridMapper(grid)
        self.detector = rs.RSSCMADetector(self.encoder, receiver="sic", mpa="sum-product", num_iter=10)

    def call(self):
        no = ebnodb2no(30.0, self.frame.bits_per_re, 1.0)
        b = BinarySource()([64, 1, 1, self.frame.num_bits])
        y, h = self.channel(self.mapper(self.encoder(b)), no)
        return b, self.detector(y, h, 0.0, no)


@pytest.mark.parametrize("precision", ["single", pytest.param("double", marks=pytest.mark.long)], indirect=True)
@pytest.mark.parametrize("jit", [None, False, True])
def test_a_pipeline_in_a_sionna_block_runs_in_every_mode(jit, precision):
    sionna.phy.config.seed = 1
    b, llr = (Pipeline() if jit is None else tf.function(Pipeline(), jit_compile=jit))()
    assert (llr.shape, llr.dtype) == ([64, 1, 1, 1408], sionna.phy.config.tf_rdtype)
    assert 0 < np.mean((llr > 0).numpy() != b.numpy()) < 0.01


def test_a_seed_repeats_a_run_and_each_compiled_call_draws_anew():
    link, runs = tf.function(rs.RSSCMALink(hard_out=False, num_iter=1), jit_compile=True), []
    for _ in range(2):
        sionna.phy.config.seed = 1
        runs.append(
            [link(4, tf.constant(ebno_db), cfo=tf.constant(cfo)) for ebno_db, cfo in ((10.0, 0.0), (20.0, 0.1))]
        )
    assert np.array_equal(*runs)
    assert 0.45 < np.mean(runs[0][0][0] != runs[0][1][0]) < 0.55
    assert link.experimental_get_tracing_count() == 1


@pytest.mark.parametrize("graph_mode", [None, "graph", "xla"])
def test_sim_ber_gives_the_closed_form(graph_mode):
    sionna.phy.config.seed = 1
    link = rs.RSSCMALink(rs.Frame(ResourceGrid(1, 16, 15e3, cyclic_prefix_length=8), alpha=1))
    ber, _ = sim_ber(link, [0.0, 10.0], 5000, 4, graph_mode=graph_mode, verbose=False)
    # A frame's BER lies in [0, 1/2] on average, which bounds its variance by half its mean.
    expected = qpsk_rayleigh([0, 10])
    assert np.all(np.abs(ber - expected) < 4 * np.sqrt(expected / 2 / 20_000))


def test_the_link_sets_the_fair_share_and_sionnas_noise(monkeypatch):
    link, seen = (
        rs.RSSCMALink(rs.Frame(pilot_grid(num_guard_carriers=(2, 1))), cfo=0.05, ebno_overhead=True, num_iter=1),
        {},
    )
    probed = link.probed
    monkeypatch.setattr(
        link, "probed", lambda *arguments: seen.setdefault("arguments", arguments) and probed(*arguments)
    )
    link(1, 40.0)
    no, share = float(seen["arguments"][1].no), float(seen["arguments"][2])
    assert no == pytest.approx(float(ebnodb2no(40.0, 5, 1.0, link.frame.resource_grid)), rel=1e-5)
    assert share == pytest.approx(0.1011, abs=1e-4)

"""The short LDPC codes that never decode."""

import numpy as np
import pytest
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from sionna_rsscma.eval import ConfigError
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.system import code as peeling
from tests.support import long, one_point, python

SHORT = {"codebook": "ofdma", "alpha": 0, "fft_size": 80, "coderate": 0.925, "channel": "awgn", "snr_db": 60}


@pytest.mark.parametrize(
    ("k", "n"),
    [(37, 40), (37, 41), (124, 134), (181, 196), *(long(n * 948 // 1024, n) for n in range(13, 330, 7))],
)
def test_peeling_says_whether_sionnas_decoder_recovers_a_clean_codeword(k, n):
    code, bits = LDPC5GEncoder(k, n), np.random.default_rng(0).integers(2, size=(20, k)).astype(np.float32)
    assert peeling.is_decodable(k, n) == np.array_equal(LDPC5GDecoder(code)(40 * code(bits) - 20), bits)


@pytest.mark.parametrize(("k", "n"), [(12, 60), (200, 300), (293, 330), (600, 900), (700, 1100), long(8448, 9200)])
def test_the_lifted_graph_is_sionnas(k, n):
    graph, z, lifting_set = peeling._lifting(k, n)
    rows, columns, *shifts = peeling._base_graph(graph).T
    checks = LDPC5GEncoder(k, n).pcm
    assert checks.nnz == z * len(rows)
    assert checks[rows * z, columns * z + shifts[lifting_set] % z].all()
    assert peeling.is_decodable(k, n)


@pytest.mark.parametrize(("alpha", "stream"), [(0, "private"), (1, "common")])
def test_the_layers_refuse_a_code_that_never_decodes(alpha, stream):
    frame = rs.Frame(ResourceGrid(1, 80, 15e3, cyclic_prefix_length=16), "ofdma", alpha)
    for layer in (rs.FrameLDPCEncoder, rs.RSSCMALink):
        with pytest.raises(ValueError, match=f"{stream} .*never decodes"):
            layer(frame, coderate=0.925)


def test_a_given_length_is_refused_without_tensorflow():
    with pytest.raises(ConfigError, match=r"never decodes.*num_ofdm_symbols"):
        load_config(SHORT | {"num_ofdm_symbols": 1})
    code = f"import sys; from {load_config.__module__} import load_config; load_config({SHORT})"
    assert python(f"{code}; print('tensorflow' in sys.modules)").strip() == "False"


def test_a_default_length_grows_until_the_code_decodes():
    row = one_point(**SHORT, max_bits=1e4)
    assert (row["bler"], row["code_k"], row["code_n"]) == (0, 74, 80)

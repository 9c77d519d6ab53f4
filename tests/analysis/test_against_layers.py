import numpy as np
import pytest
import sionna.phy
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs
from tests.oracles import complex_normal, random_codewords, random_graph
from tests.support import assert_close, one_point, standard_error


@pytest.mark.parametrize("mapping", ["interleaved", "localized"])
def test_the_covariance_is_the_leakage_measured_through_the_channel(mapping):
    sionna.phy.config.seed, rng, count = 1, np.random.default_rng(0), 40_000
    grid = ResourceGrid(1, 16, 15e3)
    frame, g = rs.Frame(grid, alpha=1, mapping=mapping), complex_normal(rng, 16)
    x = rs.RSSCMAEncoder(frame)(rng.integers(2, size=(count, 1, 1, 1, frame.num_bits)))
    channel = rs.CFOOFDMChannel(rs.NoFading(), grid, cfo=0.2, return_channel=True)
    y, h = channel(x, 0.01, h_freq=g.reshape([1] * 6 + [16]))
    block = frame.block_res[2]
    leakage = (y - h[:, 0, 0] * x).numpy().reshape(count, 16)[:, block]
    expected = rs.analysis.effective_covariance(g, 0.2, block, 0.01)
    power = np.diag(expected).real
    assert np.all(np.abs(leakage.T @ leakage.conj() / count - expected) < 4 * np.sqrt(np.outer(power, power) / count))


@pytest.mark.parametrize(("cfo", "ebno_db"), [(0, 15), (0.05, 25)])
def test_the_common_ber_is_the_simulated_one(cfo, ebno_db):
    predicted = rs.analysis.ber("li2022", ebno_db, cfo=cfo)
    row = one_point(cfo=cfo, ebno_db=ebno_db, stop_on="common", rel_error=0.06)
    assert_close(row, predicted.common, "ber_common", predicted.common_se)


def test_the_private_bound_is_above_the_simulation_and_close_at_40_db():
    bound = rs.analysis.ber("li2022", 40, rel_se=0.01).private
    row = one_point(ebno_db=40, rel_error=0.04)
    assert row["ber_private"] + 2 * standard_error(row, "ber_private") < bound < 1.35 * row["ber_private"]


@pytest.mark.long
def test_the_refined_common_ber_is_exact_for_an_irregular_codebook_with_8_points():
    rng = np.random.default_rng(5)
    keys = {"codebook": rs.Codebook(random_codewords(rng, random_graph(rng, 3, 4, 3), 8)), "ebno_db": 18, "power": 0.1}
    predicted = one_point(method="refined-analysis", alpha=0.75, cfo=0.03, **keys)
    row = one_point(alpha=0.75, cfo=0.03, stop_on="common", rel_error=0.04, **keys)
    assert_close(row, predicted["ber_common"], "ber_common", standard_error(predicted, "ber_common"))
    assert 1 / 1.5 < predicted["ber"] / row["ber"] < 1.5

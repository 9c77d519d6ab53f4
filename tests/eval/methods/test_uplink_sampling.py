"""Importance sampling of an uplink, of several antennas and of unequal users."""

import pytest

from sionna_rsscma import analysis
from tests.oracles import qpsk_rayleigh
from tests.support import assert_close, long, one_point, standard_error

SAMPLED = {"method": "importance-sampling"}
UPLINK = {"direction": "uplink", "alpha": 0, "codebook": "huawei", "channel": "rayleigh"}


@pytest.mark.parametrize(
    "keys",
    [
        {"direction": "uplink", "num_rx_ant": 2, "ebno_db": 40},
        long({"direction": "uplink", "channel": "rayleigh", "num_rx_ant": 4, "ebno_db": 20}),
        long({"num_rx_ant": 4, "ebno_db": 20}),
    ],
    ids=str,
)
def test_the_closed_form_of_l_branches_near_1e_9(keys):
    row = one_point(**SAMPLED, **keys, alpha=1, user_gains_db=[0, -3, 0, 0, 0, 0], stop_on="worst-user")
    assert_close(row, qpsk_rayleigh(keys["ebno_db"] - 3, keys["num_rx_ant"]), "ber_user_1")
    assert_close(row, qpsk_rayleigh(keys["ebno_db"], keys["num_rx_ant"]), "ber_user_0")


def test_scma_near_1e_9_meets_the_refined_analysis():
    row = one_point(**SAMPLED, **UPLINK, ebno_db=46, rel_error=0.2)
    assert row["ber_high"] < 2e-9
    predicted = analysis.ber("huawei", 46, 0, direction="uplink", channel="rayleigh", refined=True)
    assert_close(row, predicted.overall, expected_se=predicted.overall_se)


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        {"ebno_db": 26},
        {"num_rx_ant": 2, "channel": "exponential", "ebno_db": 13, "dc_null": True},
        {"alpha": 0.25, "receiver": "joint", "power": 0.5, "ebno_db": 25, "cfo_spread": 0.02},
        {"alpha": 0.5, "codebook": "li2022", "num_rx_ant": 4, "channel": "exponential", "power": 0.3, "ebno_db": 14},
    ],
    ids=str,
)
def test_it_agrees_with_plain_simulation(keys):
    plain = one_point(**UPLINK | keys)
    assert_close(one_point(**UPLINK | keys, **SAMPLED), plain["ber"], expected_se=standard_error(plain))

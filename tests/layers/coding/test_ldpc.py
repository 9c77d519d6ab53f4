import numpy as np
import pytest
import sionna.phy
from sionna.phy.ofdm import ResourceGrid

import sionna_rsscma as rs


@pytest.mark.parametrize(("alpha", "coderate"), [(0.25, 0.5), (0, 0.2), (1, 0.9)])
def test_each_message_is_a_codeword_of_sionnas_code(alpha, coderate):
    code = rs.FrameLDPCEncoder(rs.Frame(ResourceGrid(3, 128, 15e3), alpha=alpha), coderate)
    bits = np.random.default_rng(0).integers(2, size=(2, code.num_bits)).astype(np.float32)
    coded, layer = code(bits).numpy(), alpha == 1
    message = coded[:, (code.frame.user_of_bit == 3) & (code.frame.is_common == layer)]
    information = bits[:, (code.user_of_bit == 3) & (code.is_common == layer)]
    assert np.array_equal(
        sionna.phy.fec.ldpc.LDPC5GEncoder(information.shape[1], message.shape[1])(information), message
    )
    assert code.coderate == pytest.approx(coderate, abs=0.005)
    assert np.array_equal(rs.FrameLDPCDecoder(code)(8 * coded - 4), bits)

"""One call may hold many batches, as on a GPU. That changes no batch's random numbers."""

from collections import OrderedDict

import numpy as np
import pytest

from sionna_rsscma.eval import run
from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.simulation import staged
from sionna_rsscma.eval.methods.simulation.stacked import batches_a_call
from sionna_rsscma.layers.core import devices
from tests.oracles import complex_normal
from tests.support import long

SMALL = {"ebno_db": 8, "fft_size": 32, "cyclic_prefix": 8, "batch_size": 5}
CODED = {"coderate": 0.5, "receiver": "joint", "outer_iter": 3, "ebno_db": 19, "fft_size": 128, "batch_size": 12}


@pytest.fixture
def gpu(monkeypatch):
    """Describes a GPU with this many GiB to the package, whose programs then still run on the CPU."""

    def describe(gib):
        monkeypatch.setattr(devices, "usable_gpus", lambda: ["GPU"])
        monkeypatch.setattr(devices, "_memory_limit", lambda: gib * 2**30)

    return describe


def count_for(**keys):
    return batches_a_call(load_config({"ebno_db": 10} | keys).points[0])


def test_the_sizes_follow_the_memory_of_the_gpu(gpu):
    assert (count_for(), devices.res_at_a_time(), devices.tile_entries()) == (1, 2**18, 2**22)
    sizes = []
    for gib in (1, 7, 22, 75, 139):
        gpu(gib)
        sizes.append((count_for(), devices.res_at_a_time() >> 18, devices.tile_entries() >> 22))
    assert sizes == [(4, 1, 1), (8, 2, 4), (32, 8, 16), (64, 16, 32), (64, 16, 32)]
    assert count_for(batch_size=2**16) <= 1
    gpu(7)
    assert (count_for(direction="uplink"), count_for(direction="uplink", fft_size=1024, num_rx_ant=64)) == (16, 10)


def test_a_cpu_joins_only_the_batches_that_gain_from_it():
    assert (count_for(direction="uplink"), count_for(direction="uplink", num_rx_ant=8)) == (1, 8)
    assert (count_for(coderate=0.5), count_for(coderate=0.5, outer_iter=2)) == (1, 4)
    assert count_for(direction="uplink", num_rx_ant=8, batch_size=32) == 1


@pytest.mark.filterwarnings("ignore:.*channels only", "ignore:.*effective sample size")
@pytest.mark.parametrize(
    "keys",
    [
        {"cfo": 0.05, "method": "importance-sampling", "measures": ["ser", "rate"]},
        long({"cfo": 0.05, "batch_size": 1, "receiver": "genie-sic"}),
        long({"direction": "uplink", "cfo_spread": 0.1, "leakage_iter": 1, "batch_size": 1}),
        long({"direction": "uplink", "num_rx_ant": 2, "channel": "rayleigh", "alpha": 0, "ebno_db": 2}),
        long({"num_tx_ant": 4, "alpha": 0, "ebno_db": 0, "csit_error": 0.1}),
        long({"channel": "tdl-a", "speed": 30, "domain": "time", "phase_noise": 0.01, "ici_aware": True}),
        long({"csi": "ls", "num_ofdm_symbols": 4, "pilot_symbols": [0, 2], "cfo": 0.03, "cfo_correction": "pilots"}),
        long({"channel": "file", "channel_file": "taps.npz"}),
        long({"power": "optimal"}),
        long(CODED),
        long(CODED | {"backend": "tensorflow", "num_iter": 3, "outer_iter": 2, "alpha": 0, "ebno_db": 12}),
    ],
)
def test_the_results_do_not_depend_on_the_batches_in_a_call(keys, monkeypatch):
    np.savez("taps.npz", h=complex_normal(np.random.default_rng(0), 3000, 3) / 3**0.5)
    [point] = load_config(SMALL | keys).points
    # Seven and a half batches leave the last call with one batch, of which a part is wanted.
    bits = int(point.frame_bits[0]) * (7 * point.settings.batch_size - point.settings.batch_size // 2)
    rows = []
    for count in (1, 3):
        monkeypatch.setattr(staged, "batches_a_call", lambda _, count=count: count)
        monkeypatch.setattr(staged, "_simulators", OrderedDict())
        rows += run(SMALL | keys | {"max_bits": bits, "rel_error": 1e-4}, progress=False).rows
        assert [simulator.batches_a_call for simulator in staged._simulators.values()] == [count]
    alone, joined = rows
    assert alone["bits"] == joined["bits"] == bits
    assert alone["ber"] > 0
    for column in ("ber", "ber_private", "private_share", *keys.get("measures", ())):
        assert joined[column] == pytest.approx(alone[column], rel=0.01, nan_ok=True)

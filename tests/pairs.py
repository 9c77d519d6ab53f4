"""Random pairs of keys away from their defaults, on a small link."""

import numpy as np

SMALL = {"fft_size": 32, "cyclic_prefix": 8, "ebno_db": 12, "max_bits": 5e3, "num_iter": 2}
PILOTS = {"pilot_symbols": [0, 3], "num_ofdm_symbols": 4}
TAPS = {"channel": "taps"}
TDL = {"channel": "tdl-c"}
# Each key's other values, with the further keys without which it would have no effect.
AWAY = {
    "codebook": (["huawei", "ofdma", "noma", "sdma", "generated"], {}),
    "num_users": ([1, 3], {"codebook": "ofdma"}),
    "num_resources": ([3], {"codebook": "generated"}),
    "codebook_size": ([2, 32], {"codebook": "ofdma"}),
    "user_degree": ([1], {"codebook": "generated"}),
    "user_powers_db": ([[0, 3, -20] * 2], {}),
    "user_gains_db": ([[0, -40, 10] * 2], {}),
    "alpha": ([0, 0.1, 0.75, 1], {}),
    "mapping": (["localized"], {}),
    "power": ([0.001, 0.2, 0.99, "optimal"], {}),
    "coderate": ([0.2, 0.5, 0.925], {}),
    "ebno_db": ([-100, 0, 200], {}),
    "ebno_overhead": ([True], {}),
    "fft_size": ([4, 9, 75], {}),
    "cyclic_prefix": ([0, 2, 32], {}),
    "num_ofdm_symbols": ([1, 5], {}),
    "subcarrier_spacing": ([15, 120e3], TDL),
    "guard_carriers": ([[3, 2], [15, 15]], {}),
    "dc_null": ([True], {}),
    "pilot_symbols": ([[0], [1, 2]], {}),
    "channel": (["awgn", "tdl-d", "cdl-a", "rayleigh"], {}),
    "tap_delays": ([[0, 5], [3, 3], [12]], TAPS),
    "tap_powers": ([[1, 0, 2]], TAPS),
    "tap_powers_db": ([[0, -300]], TAPS),
    "phase_noise": ([0.01, 1], {}),
    "csi_error": ([0.01, 100], {}),
    "measures": ([["ser", "rate"], ["time"], ["papr", "cfo"]], {}),
    "detector": (["ml", "ep"], {}),
    "damping": ([0, 0.99], {"detector": "ep"}),
    "ep_variant": (["circular"], {"detector": "ep"}),
    "batch_size": ([1, 7], {}),
    "direction": (["uplink"], {}),
    "num_tx_ant": ([2, 5], {}),
    "precoder": (["zf", "mrt"], {"num_tx_ant": 3}),
    "csit_error": ([0.1, 100], {"num_tx_ant": 2}),
    "cfo_spread": ([0.1], {}),
    "leakage_iter": ([1], {"cfo": 0.1}),
    "outer_iter": ([2], {"coderate": 0.5}),
    "ldpc_iter": ([1], {"coderate": 0.5}),
    "snr_db": ([15], {}),
    "num_taps": ([1, 20], {}),
    "decay": ([0, 1000], {}),
    "delay_spread": ([1e-9, 3e-6], TDL),
    "speed": ([3, 100, 1e5], TDL),
    "carrier_frequency": ([28e9], TDL | {"speed": 10}),
    "num_rx_ant": ([3], {}),
    "domain": (["time"], {}),
    "normalize_channel": ([True, "common"], {}),
    "cfo": ([-0.05, 0.7, [0, 0.02] * 3], {}),
    "receiver": (["genie-sic", "soft-sic", "joint"], {}),
    "mpa": (["max-log"], {}),
    "num_iter": ([1], {}),
    "ici_aware": ([True], {"cfo": 0.03}),
    "csi": (["ls", "channel-only"], PILOTS),
    "interpolation": (["nearest", "average", "lmmse"], PILOTS | {"csi": "ls"}),
    "cfo_correction": (["known", "prefix", "pilots", "preamble"], PILOTS | {"cfo": 0.1}),
    "method": (["analysis", "importance-sampling"], {}),
    "num_neighbors": ([1], {"method": "analysis"}),
    "clip": ([False], {"method": "analysis"}),
    "rel_error": ([1], {}),
    "stop_on": (["common", "private", "bler", "worst-user"], {}),
    "max_bits": ([1], {}),
    "seed": ([7], {}),
    "cfo_hz": ([750], {}),
    "cfo_ppm": ([0.2], {}),
    "tx_iq_gain_db": ([1, -20], {}),
    "tx_iq_phase_deg": ([5], {}),
    "rx_iq_gain_db": ([1], {}),
    "rx_iq_phase_deg": ([-60], {}),
    "pa_backoff_db": ([-20, 3, 100], {}),
    "pa_smoothness": ([0.5, 100], {"pa_backoff_db": 3}),
    "adc_bits": ([1, 16], {}),
    "timing_offset": ([-32, 3, 20], {}),
    "impairments": ([[]], {}),
    "code": (["polar"], {"coderate": 0.5}),
    "list_size": ([1, 64], {"coderate": 0.5, "code": "polar"}),
    "crc": (["CRC6", "CRC24A"], {"coderate": 0.5}),
    "bit_interleaver": ([True], {"coderate": 0.5}),
    "harq": ([2, 3], {"coderate": 0.5}),
    "activity": ([0.5, 1e-6], {"direction": "uplink"}),
    "activity_detection": (["blind"], {"direction": "uplink", "activity": 0.4}),
    "waveform": (["dft-s-ofdm", "afdm", "otfs"], {}),
    "equalizer": (["lmmse"], {"doppler": 0.2}),
    "doppler": ([0.01, 8], {}),
    "spectral_efficiency": ([2.5, 3, 9], {}),
    "backend": (["tensorflow"], {}),
}


def on(link, pair):
    """The link's keys under the pair's."""
    return {key: value for key, value in link.items() if key != "ebno_db" or "snr_db" not in pair} | pair


def random_pairs(count, seed):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        keys, needed = {}, {}
        for name in rng.choice(list(AWAY), 2, replace=False).tolist():
            values, further = AWAY[name]
            keys[name], needed = values[rng.integers(len(values))], needed | further
        yield needed | keys


def assert_sound(row, keys):
    """Every rate lies in [0, 1]. The paper's raw bound is no rate."""
    most = 1 if keys.get("clip", True) else np.inf
    rates = {column: value for column, value in row.items() if column.startswith(("ber", "bler", "ser"))}
    assert all(np.isnan(value) or 0 <= value <= most for value in rates.values()), (keys, rates)
    assert row["ber_low"] <= row["ber"] <= row["ber_high"] or row.get("bits") == 0, keys
    assert not row.get("goodput", 0) < 0, keys
    assert not row.get("rate", 0) < 0, keys

# Written by docs/refresh.py from the declarations of the settings.
from collections.abc import Callable
from typing import Literal, TypedDict

from numpy.typing import ArrayLike

from .channel.profile import ChannelProfile

class LinkKeywords(TypedDict, total=False):
    num_users: int | None
    num_resources: int | None
    codebook_size: int
    user_degree: int
    user_powers_db: ArrayLike
    waveform: str
    ebno_overhead: bool
    activity: float
    precoder: str | Callable
    csit_error: float
    normalize_channel: bool | str | None
    user_gains_db: ArrayLike
    num_taps: int
    decay: float
    tap_delays: ArrayLike
    tap_powers: ArrayLike
    tap_powers_db: ArrayLike
    doppler: float
    channel_file: str | None
    channel_layout: str | None
    channel_variable: str | None
    delay_spread: float
    speed: float
    carrier_frequency: float
    cfo_hz: float | ArrayLike | None
    cfo_ppm: float | ArrayLike | None
    cfo_spread: float
    phase_noise: float
    tx_iq_gain_db: float
    tx_iq_phase_deg: float
    pa_backoff_db: float | None
    pa_smoothness: float
    timing_offset: int | ArrayLike
    rx_iq_gain_db: float
    rx_iq_phase_deg: float
    adc_bits: int | None
    impairments: ArrayLike
    domain: Literal["frequency", "time"]
    csi: Literal["perfect", "ls", "channel-only"]
    csi_error: float
    interpolation: Literal["linear", "nearest", "average", "lmmse"] | None
    cfo_correction: Literal["none", "known", "prefix", "pilots", "preamble"]
    equalizer: Literal["one-tap", "lmmse"] | None
    activity_detection: Literal["known", "blind"]
    receiver: str | Callable
    detector: str | Callable
    mpa: Literal["sum-product", "max-log"]
    num_iter: int
    damping: float
    ep_variant: Literal["widely-linear", "circular"]
    ici_aware: bool
    leakage_iter: int
    coderate: float
    code: str | Callable
    crc: Literal["none", "CRC24A", "CRC24B", "CRC24C", "CRC16", "CRC11", "CRC6"]
    bit_interleaver: bool
    outer_iter: int
    ldpc_iter: int
    list_size: int
    harq: int
    num_rx: int | None
    maximum_delay_spread: float
    channel_profile: ChannelProfile | None
    ldpc_backend: Literal["numba", "tensorflow"] | None
    train_codebook: bool
    train_share: bool
    hard_out: bool
    output: Literal["frame", "messages", "common", "private"]
    name: str
    trainable: bool

class DetectorKeywords(TypedDict, total=False):
    detector: str | Callable
    damping: float
    ep_variant: Literal["widely-linear", "circular"]
    ici_aware: bool
    leakage_iter: int
    name: str
    trainable: bool

class BERKeywords(TypedDict, total=False):
    user_powers_db: ArrayLike
    direction: str
    mapping: Literal["interleaved", "localized"]
    fft_size: int
    cyclic_prefix: int
    num_ofdm_symbols: int | None
    subcarrier_spacing: float
    guard_carriers: ArrayLike
    dc_null: bool
    pilot_symbols: ArrayLike
    channel: str | Callable
    num_rx_ant: int
    user_gains_db: ArrayLike
    num_taps: int
    decay: float
    tap_delays: ArrayLike
    tap_powers: ArrayLike
    tap_powers_db: ArrayLike
    delay_spread: float
    carrier_frequency: float
    cfo_hz: float | ArrayLike | None
    cfo_ppm: float | ArrayLike | None
    cfo_spread: float
    phase_noise: float
    tx_iq_gain_db: float
    tx_iq_phase_deg: float
    pa_backoff_db: float | None
    pa_smoothness: float
    rx_iq_gain_db: float
    rx_iq_phase_deg: float
    adc_bits: int | None
    csi: Literal["perfect", "ls", "channel-only"]
    csi_error: float
    receiver: str | Callable
    ici_aware: bool
    seed: int
    num_neighbors: int
    clip: bool

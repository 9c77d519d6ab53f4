"""The `RSSCMALink` that a point's keys describe."""

from typing import Any

import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray
from sionna.phy.ofdm import ResourceGrid

from ..layers import ExponentialRayleigh, Frame, IndependentReceivers, NoFading, RSSCMALink
from .point import Point

_LINK_KEYS = ("coderate", "domain", "csi", "cfo_correction", "receiver", "mpa", "num_iter", "ici_aware")


def build_link(point: Point) -> RSSCMALink:
    """A link for all points of this structure. The noise, the CFO and the share come with each call."""
    settings = point.settings
    grid = ResourceGrid(
        len(point.layout.data_mask),
        settings.fft_size,
        settings.subcarrier_spacing,
        cyclic_prefix_length=settings.cyclic_prefix,
        num_guard_carriers=settings.guard_carriers,
        dc_null=settings.dc_null,
        pilot_pattern="kronecker" if settings.pilot_symbols else None,
        pilot_ofdm_symbol_indices=sorted(settings.pilot_symbols),
        precision=point.precision,
    )
    fastest = "tensorflow" if tf.config.get_visible_devices("GPU") else "numba"
    return RSSCMALink(
        Frame(grid, point.codebook, settings.alpha, settings.mapping),
        _channel_model(point),
        maximum_delay_spread=settings.max_delay,
        backend=fastest if settings.backend == "auto" else settings.backend,
        precision=point.precision,
        **{key: getattr(settings, key) for key in _LINK_KEYS},
    )


def _channel_model(point: Point) -> ChannelModel:
    settings, precision = point.settings, point.precision
    if settings.channel == "awgn":
        return NoFading(point.num_rx, settings.num_rx_ant, precision)
    if settings.channel == "exponential":
        sizes = (point.num_rx, settings.num_rx_ant)
        return ExponentialRayleigh(settings.bandwidth, settings.num_taps, settings.decay, *sizes, precision)
    family, letter = settings.channel.upper().split("-")
    common = (letter, settings.delay_spread, settings.carrier_frequency)
    if family == "TDL":
        model = TDL(*common, min_speed=settings.speed, num_rx_ant=settings.num_rx_ant, precision=precision)
    else:
        user, station = (
            AntennaArray(1, columns, "single", "V", "omni", settings.carrier_frequency, precision=precision)
            for columns in (settings.num_rx_ant, 1)
        )
        model = CDL(*common, user, station, "downlink", min_speed=settings.speed, precision=precision)
    return IndependentReceivers(model if settings.speed else _AtRest(model), point.num_rx)


class _AtRest(ChannelModel):
    """Samples a channel without Doppler once; that one time step then broadcasts over the frame."""

    def __init__(self, model: ChannelModel) -> None:
        super().__init__(precision=model.precision)
        self._model = model

    def __call__(self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any) -> Any:
        return self._model(batch_size, 1, sampling_frequency)

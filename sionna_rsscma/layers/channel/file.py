"""The channel model that draws from a file of impulse responses."""

import copy
import os
from typing import Self

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ..._support.messages import warn_user
from ...system.channel.file import ImpulseResponses, read_as_before, read_channel_file
from ..core.randomness import create_generator
from ..core.saving import Config, Saved, register
from ..core.tensors import Length, Paths


@register
class ChannelFile(Saved, ChannelModel):
    """A channel model that draws impulse responses ``h(τ) = Σ_p a_p·δ(τ - τ_p)`` from a file.

    The file is a ``.npz``, ``.npy``, ``.mat`` or ``.h5`` of up to 1 GiB, as Sionna, Sionna RT, DeepMIMO or QuaDRiGa
    save it. It holds gains ``a`` and delays ``tau`` in seconds, such as [draws, paths] each. Or it holds taps ``h`` at
    whole samples, or frequency responses ``h_freq`` with DC in the middle, such as [draws, taps or subcarriers]. If its
    names and shapes allow two readings, the error names both. This package's layers scale it to a mean power of 1,
    unless they get ``normalize_channel``.

    Each frame gets a draw that Sionna's generator picks from the whole file, with replacement. So the order of the file
    does not matter, and the model runs under XLA. If the file holds one link, each user gets a separate draw. If it
    holds several users, they stay together, and serve as the receivers of a downlink or the transmitters of an uplink.
    A file may have a time step for each OFDM symbol or for each sample, and the layers interpolate between them.
    An error rate that is measured with the model holds for this file's channels only.

    Args:
        path: The file. A saved Keras model holds this path and a digest of the content, but not the content.
        bandwidth: The sampling rate of the taps ``h`` in Hz. This package's layers default to that of their grid.
        num_rx: The number of receivers. The default follows from the file and from the layer's grid.
        num_tx: The number of transmitters, with the same default.
        precision: ``"single"``, ``"double"``, or None for Sionna's setting.
        layout: ``"sionna"``, ``"sionna-rt"``, ``"deepmimo"`` or ``"quadriga"``. Or the axes of the gains, such as
            ``"draws,paths"``, from draws, users, rx_antennas, tx_antennas, steps, parts (real and imaginary), and one
            of paths, taps and subcarriers. Axes of length 1 need no name.
        variable: The name of the gains, such as ``"h_est"``, or those of the gains and the delays, as in ``"g,d"``.

    Returns:
        When called with ``(batch_size, num_time_steps)``, the gains [batch, num_rx, num_rx_ant, num_tx, num_tx_ant,
        paths, time steps] and the delays [batch, num_rx, num_tx, paths] in seconds. A file with one time step gives it
        to all.

    Example:
        >>> import pathlib, tempfile
        >>> from sionna_rsscma import RSSCMALink
        >>> path = pathlib.Path(tempfile.mkdtemp(), "channels.npz")
        >>> np.savez(path, a=[[0.8, 0.6j], [0.6, -0.8]], tau=[[0, 1e-6], [0, 2e-6]])
        >>> RSSCMALink(channel_model=ChannelFile(path))(4, 30.0)[1].shape.as_list()
        [4, 640]
    """

    _ARGUMENTS = ("path", "bandwidth", "num_rx", "num_tx", "precision", "layout", "variable")

    def __init__(
        self,
        path: str | os.PathLike[str] | ImpulseResponses,
        bandwidth: float | None = None,
        num_rx: int | None = None,
        num_tx: int | None = None,
        precision: str | None = None,
        layout: str | None = None,
        variable: str | None = None,
    ) -> None:
        super().__init__(precision=precision)
        create_generator()
        self._content = path if isinstance(path, ImpulseResponses) else read_channel_file(path, layout, variable)
        self.summary = self._content.summary
        self.path, self.layout, self.variable = self.summary.path, self.summary.layout, self.summary.variable
        self.bandwidth = None if bandwidth is None else checks.number("bandwidth", bandwidth, 1e-30)
        self.num_rx = None if num_rx is None else checks.count("num_rx", num_rx)
        self.num_tx = None if num_tx is None else checks.count("num_tx", num_tx)
        self._ends()
        if bandwidth is not None and not self.summary.is_in_samples:
            warn_user(f"bandwidth has no effect with {self.summary.name}, whose delays are in seconds.")
        if warning := self.summary.silence_warning():
            warn_user(warning)
        # A compiled function takes these tensors as inputs, so its size does not grow with the file.
        with tf.init_scope():
            self._gains = tf.constant(self._content.gains)
            self._delays = tf.constant(self._content.delays)

    def _ends(self) -> tuple[int, int]:
        """Return the number of receivers and of transmitters."""
        num_users = self.summary.num_users
        if self.num_rx is None and self.num_tx is None:
            return (1, num_users) if self.summary.users_transmit else (num_users, 1)
        num_rx = self.num_rx or (num_users if self.num_tx == 1 else 1)
        num_tx = self.num_tx or (num_users if self.num_rx == 1 else 1)
        if num_users > 1 and sorted((num_rx, num_tx)) != [1, num_users]:
            raise ValueError(
                f"The channel file {self.summary} does not fit num_rx = {num_rx} and num_tx = {num_tx}. Save one link, "
                f"or one link for each user. {self.summary.if_misread}"
            )
        return num_rx, num_tx

    def on_grid(self, grid: ResourceGrid) -> Self:
        """Return a model of the same content, with the grid's bandwidth and transmitters where this one has none."""
        model = copy.copy(self)
        if self.summary.is_in_samples:
            object.__setattr__(model, "bandwidth", self.bandwidth or grid.bandwidth)
        if self.num_rx is None and self.num_tx is None:
            object.__setattr__(model, "num_tx", grid.num_tx)
        return model

    def check_grid(self, grid: ResourceGrid) -> None:
        """Raise `ValueError` if the file's frequency responses are not this grid's, or if its taps may be those."""
        if reason := self.summary.grid_misfit(grid.fft_size):
            raise ValueError(reason)
        if self.summary.is_response and self.bandwidth != grid.bandwidth:
            raise ValueError(f"The frequency responses in {self.summary.name} need bandwidth=resource_grid.bandwidth.")

    def _seconds_per_unit(self) -> float:
        if not self.summary.is_in_samples:
            return 1.0
        if self.bandwidth is None:
            raise ValueError(
                f"The taps in {self.summary.name} are at whole samples, so their delays in seconds need a sampling "
                "rate. Use ChannelFile(path, bandwidth=resource_grid.bandwidth)."
            )
        return 1 / self.bandwidth

    def all_paths(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the gains and the delays of the whole file.

        The users are the receivers, and each antenna has its own delays.
        """
        gains, delays = self._content.gains, self._content.delays
        in_seconds = delays * self._seconds_per_unit() if self.summary.is_in_samples else delays
        return gains[:, :, :, None], in_seconds[:, :, :, None]

    def __call__(self, batch_size: Length, num_time_steps: int = 1, sampling_frequency: float | None = None) -> Paths:
        summary = self.summary
        num_rx, num_tx = self._ends()
        num_picks = num_rx * num_tx // summary.num_users
        # In 64 bits, no draw is measurably more likely than another.
        picks = config.tf_rng.uniform([batch_size * num_picks], 0, summary.num_draws, tf.int64)
        gains = tf.cast(tf.gather(self._gains, picks), self.cdtype)
        delays = tf.gather(self._delays, picks % self._delays.shape[0]) * self._seconds_per_unit()
        antennas = [summary.num_antennas, summary.num_tx_antennas]
        has_delays_by_antenna = delays.shape[2:4] != [1, 1]
        delay_antennas = antennas if has_delays_by_antenna else [1, 1]
        delays = tf.broadcast_to(
            tf.cast(delays, self.rdtype),
            [batch_size * num_picks, summary.num_users, *delay_antennas, summary.num_paths],
        )

        links = [batch_size, num_rx, num_tx]
        gains = tf.reshape(gains, [*links, *antennas, summary.num_paths, summary.num_steps])
        gains = tf.transpose(gains, [0, 1, 3, 2, 4, 5, 6])
        if summary.num_steps == 1:
            gains = tf.tile(gains, [1] * 6 + [num_time_steps])
        if not has_delays_by_antenna:
            return gains, tf.reshape(delays, [*links, summary.num_paths])
        delays = tf.reshape(delays, [*links, *antennas, summary.num_paths])
        return gains, tf.transpose(delays, [0, 1, 3, 2, 4, 5])

    def get_config(self) -> Config:
        """Return the constructor's arguments and the digest of the file's content, for saving."""
        return super().get_config() | {"digest": self.summary.digest}

    @classmethod
    def from_config(cls, config: Config) -> Self:
        """Build the model from the result of `get_config`. Raise `ValueError` if its file has changed since."""
        arguments: Config = {name: config.get(name) for name in cls._ARGUMENTS}
        if "layout" not in config:
            arguments["path"] = read_as_before(config["path"], config["digest"])
        model = cls(**arguments)
        if model.summary.digest != config["digest"]:
            raise ValueError(f"The channel file {model.path} has changed since this model was saved. Put it back.")
        return model

"""The arguments of `RSSCMALink`: those that only a layer has, the frame that they imply, and its forms of output."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Literal

import numpy as np
import tensorflow as tf
from pydantic import Field, PlainValidator
from sionna.phy.ofdm import ResourceGrid

from ..._support import checks
from ..._support.checks import OneOf, Real, Whole
from ..._support.plugins import PLUGINS
from ..._support.settings import About, Group
from ...system.channel.profile import ChannelProfile, check_profile
from ...system.rules import cfo_conflicts
from ...system.settings import CODEBOOK_KEYS, OTFS_SYMBOLS, LinkSettings
from ..channel.paths import check_model
from ..core.layer import settings_of
from ..core.tensors import TensorLike, is_variable, known_value
from ..frame import Frame, check_frame, codebook_for
from ..radio.oscillator import check_spread


class LayerSettings(Group):
    """The settings of `RSSCMALink` that a config does not have."""

    num_rx: Annotated[
        Whole | None,
        Field(ge=1),
        About(
            "The number of receivers of a named channel. With 1, one receiver stands for all users. With J, each user "
            "has a separate receiver, and a user's bits are decided there. The default is J in a downlink that has "
            "`user_gains_db`, a list as its `cfo`, or a channel whose users differ. Otherwise it is 1"
        ),
    ] = None
    maximum_delay_spread: Annotated[
        Real,
        Field(ge=0, le=0.1),
        About(
            "A delay that the link is prepared for, also if the first draws of a user's channel model are shorter",
            unit="s",
        ),
    ] = 3e-6
    channel_profile: Annotated[
        ChannelProfile | None,
        PlainValidator(check_profile),
        About("A ChannelProfile of the model, in place of one that is measured on its first draws"),
    ] = None
    ldpc_backend: Annotated[
        OneOf[Literal["numba", "tensorflow"]] | None,
        About(
            "`numba` is the layered LDPC decoder, and `tensorflow` is Sionna's, which needs 0.2 to 0.3 dB more. The "
            "default is `backend`. If that is None too, it is the layered decoder, as in `eval`, and has gradients and "
            "runs under XLA. For a polar code, they are the CPU kernel and Sionna's decoder"
        ),
    ] = None
    train_codebook: Annotated[bool, About("Make the encoder's codewords trainable weights")] = False
    train_share: Annotated[
        bool, About("Make the private power fraction a trainable weight. It starts from `power`, by default from 0.1")
    ] = False
    hard_out: Annotated[bool, About("Return bits. If False, return LLRs")] = True
    output: Annotated[
        OneOf[Literal["frame", "messages", "common", "private"]],
        About(
            "`frame` puts a whole frame in each row, and gives `sim_ber` the right BER. `common` and `private` put one "
            "message of that stream in each row, and give `sim_ber` that stream's BER and BLER. `messages` does so for "
            "both streams, whose messages must then be equally long"
        ),
    ] = "frame"


_IN_FRAME = "It belongs to the frame: RSSCMALink(Frame(resource_grid, {name}=...))."
_IN_GRID = "It belongs to the frame's grid: RSSCMALink(Frame(ResourceGrid(...))), whose argument is {}."
# The config keys that a link takes in another way, each with the advice for a caller who tries the key's name.
_ELSEWHERE = {
    **dict.fromkeys(("codebook_variable", "codebook_layout"), "Load the codebook with Codebook.load, which takes it."),
    "channel": "Use channel_model, which takes the same names.",
    **dict.fromkeys(("alpha", "mapping"), _IN_FRAME),
    **{name: _IN_GRID.format(name) for name in ("fft_size", "num_ofdm_symbols", "subcarrier_spacing", "dc_null")},
    "cyclic_prefix": _IN_GRID.format("cyclic_prefix_length"),
    "guard_carriers": _IN_GRID.format("num_guard_carriers"),
    "pilot_symbols": _IN_GRID.format("pilot_ofdm_symbol_indices"),
    "num_rx_ant": "It belongs to the channel_model, as in ExponentialRayleigh(bandwidth, num_rx_ant=2).",
    **dict.fromkeys(("ebno_db", "snr_db", "batch_size"), "It is an argument of each call: link(batch_size, ebno_db)."),
    "spectral_efficiency": "It is a key of a config. In the layers, give the Frame an alpha.",
    "seed": "Set sionna.phy.config.seed instead.",
}


# The value of the key `channel` in a link that is given its model.
GIVEN_MODEL = "a given model"
# The keys that are keyword arguments of the link too.
LINK_KEYS = tuple(name for name in LinkSettings.declared() if name not in _ELSEWHERE)


def place_of(name: str) -> str | None:
    """Return where a config key goes that a link takes in another way, or None for any other name."""
    return _ELSEWHERE[name].format(name=name) if name in _ELSEWHERE else None


def frame_for(frame: Frame | None, keys: Mapping[str, object], precision: str) -> Frame:
    """Return the given frame with the antennas and the powers that the link's arguments ask for.

    Without a frame, it starts from the reference paper's.
    """
    codebook_keys: dict = {name: keys[name] for name in CODEBOOK_KEYS if name in keys}
    asked = LinkSettings.of({name: keys.get(name) for name in ("direction", "num_tx_ant", "waveform")})
    direction = asked.direction if "direction" in keys else None
    num_tx_ant = asked.num_tx_ant if "num_tx_ant" in keys else None
    if frame is None:
        codebook = codebook_for(asked.topology, **{"codebook": asked.codebook, **codebook_keys})
        num_symbols = OTFS_SYMBOLS if asked.waveform == "otfs" else 1
        sizes = (num_symbols, asked.fft_size, asked.subcarrier_spacing, asked.topology.num_tx(codebook.num_users))
        grid = ResourceGrid(*sizes, cyclic_prefix_length=asked.cyclic_prefix, precision=precision)
        return Frame(grid, codebook, direction=direction, num_tx_ant=asked.num_tx_ant)
    if direction not in (None, check_frame(frame).direction):
        raise ValueError(
            f"direction={direction!r} does not fit the frame, which is for the {frame.direction}. Build the frame with "
            f"that direction, on a ResourceGrid with num_tx = {asked.topology.num_tx(frame.codebook.num_users)}."
        )
    if others := codebook_keys.keys() - {"user_powers_db"}:
        name = min(others)
        raise ValueError(
            f"The given frame has its own codebook, so the link takes no {name}. {_IN_FRAME.format(name=name)}"
        )
    if num_tx_ant and frame.num_tx_ant not in (1, num_tx_ant):
        raise ValueError(
            f"num_tx_ant={num_tx_ant} does not fit the frame, which has {frame.num_tx_ant}. Leave one out."
        )
    if not codebook_keys and num_tx_ant in (None, frame.num_tx_ant):
        return frame
    changed = {"direction": frame.direction, "num_tx_ant": num_tx_ant or frame.num_tx_ant, **codebook_keys}
    return Frame(frame.resource_grid, frame.codebook, frame.alpha, frame.mapping, **changed)


def link_settings(
    settings: LinkSettings | None, frame: Frame, channel_model: object, power: object, keys: Mapping[str, object]
) -> LinkSettings:
    """Return the settings of a link from its arguments, or raise `ValueError` for the first that is invalid."""
    for name in keys:
        if advice := place_of(name):
            raise ValueError(f"RSSCMALink has no argument {name!r}. {advice}")
    # The frame has taken the keys that concern it.
    given = {name: value for name, value in keys.items() if name not in CODEBOOK_KEYS}
    given |= {"direction": frame.direction, "num_tx_ant": frame.num_tx_ant}
    grid = frame.resource_grid
    given |= {name: getattr(grid, name) for name in ("fft_size", "subcarrier_spacing", "dc_null")}
    given["guard_carriers"] = tuple(map(int, grid.num_guard_carriers))
    given["power"] = known_value(power) if is_variable(power) else power
    is_named = isinstance(channel_model, str) or any(plugin.code is channel_model for plugin in PLUGINS.values())
    if settings is None:
        given["channel"] = channel_model if is_named else None
        settings = settings_of("RSSCMALink", LinkSettings, given, (*_ELSEWHERE, *LINK_KEYS, *LayerSettings.declared()))
    else:
        settings = settings.with_values(given)
    if not is_named:
        check_model(channel_model)
        settings = settings.with_values({"channel": GIVEN_MODEL})
        for name in keys.keys() & settings.changed.keys():
            if "channel" in settings.about(name).only_for:
                raise ValueError(f"{name} is for a named channel, and channel_model is a model. Build that with it.")
    if settings.power == "optimal":
        raise ValueError(
            'power must be "mmf" or a number between 0 and 1. To find the best number, call optimal_share.'
        )
    if settings.user_gains_db:
        checks.check_one_each("user_gains_db", settings.user_gains_db, frame.codebook.num_users)
    check_spread(settings.cfo_spread, frame.resource_grid.fft_size)
    return settings


def in_spacings(settings: LinkSettings, cfo: TensorLike) -> tuple[LinkSettings, TensorLike]:
    """Return the link's CFO in subcarrier spacings, and the settings without any key that gave it in another unit."""
    if settings.cfo_hz is None and settings.cfo_ppm is None:
        return settings, cfo
    is_given = is_variable(cfo) or np.any(known_value(cfo))
    for name, message in cfo_conflicts(settings.with_values({"cfo": float(is_given)})):
        raise checks.InvalidValueError(name, message)
    plain = settings.with_values({"cfo_hz": None, "cfo_ppm": None})
    if settings.cfo_ppm is not None and plain.why_unused("carrier_frequency"):
        plain = plain.with_values({"carrier_frequency": LinkSettings.defaults()["carrier_frequency"]})
    return plain, settings.normalized_cfo


def num_receivers(frame: Frame, num_rx: int | None, users_differ: bool) -> int:
    """Return the link's number of receivers. Without ``num_rx``, it is the fewest that these users need."""
    topology, num_users = frame.topology, frame.codebook.num_users
    needed = topology.num_rx(num_users, users_differ)
    if num_rx is None:
        return needed
    allowed = sorted({needed, topology.num_rx(num_users, users_differ=True)})
    if num_rx not in allowed:
        raise ValueError(
            f"num_rx must be {' or '.join(map(str, allowed))} in this {topology}, which has {num_users} users "
            f"{'whose CFOs, path gains or channels differ' if users_differ else 'with equal links'}; got {num_rx}."
        )
    return num_rx


# From the sent bits and the decisions, each [batch, num_bits], to the pair that the link returns.
Output = Callable[[tf.Tensor, tf.Tensor], tuple[tf.Tensor, tf.Tensor]]


class UnequalRowsError(ValueError):
    """The messages that should form the rows of one tensor differ in length."""


def _by_frame(user_of_bit: np.ndarray, is_common: np.ndarray) -> Output:
    """Return the form with a whole frame in each row."""
    return lambda b, b_hat: (b, b_hat)


def _by_message(streams: tuple[str, ...], user_of_bit: np.ndarray, is_common: np.ndarray) -> Output:
    """Return the form with one message of these streams in each row, [batch, messages, bits]."""
    in_stream = {"common": is_common, "private": ~is_common}
    messages = [
        np.flatnonzero(in_stream[stream] & (user_of_bit == user))
        for stream in streams
        for user in np.unique(user_of_bit[in_stream[stream]])
    ]
    if not messages:
        raise ValueError(
            f'output="{streams[0]}" has nothing to return, because this frame has no {streams[0]} stream. Change its '
            'alpha, or use output="frame".'
        )
    if len(messages[0]) != len(messages[-1]):
        raise UnequalRowsError(
            f'output="messages" needs rows of one length, but a common message has {len(messages[0])} bits and a '
            f'private one has {len(messages[-1])}. Use output="common" or output="private" for the messages of one '
            'stream, or output="frame" for the overall BER.'
        )
    places = np.array(messages)
    return lambda b, b_hat: (tf.gather(b, places, axis=1), tf.gather(b_hat, places, axis=1))


# Each takes the user of each bit, and whether the bit is in the common stream.
OUTPUTS: dict[str, Callable[[np.ndarray, np.ndarray], Output]] = {
    "frame": _by_frame,
    "messages": partial(_by_message, ("common", "private")),
    "common": partial(_by_message, ("common",)),
    "private": partial(_by_message, ("private",)),
}

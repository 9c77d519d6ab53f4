"""A link's frame, channel kind and receiver, from its arguments."""

from typing import Any

from sionna.phy.ofdm import ResourceGrid

from ..._support.spelling import plain_name, suggestion
from ..._support.user_warnings import warn_user
from ...system.codebook import Codebook
from ..channel.kinds import CHANNELS, ChannelKind
from ..detector.receivers import RECEIVERS, MPAReceiver, Receiver
from ..frame import Frame, check_frame

_KERAS_ARGUMENTS = ("name", "trainable", "dtype", "autocast", "activity_regularizer")


def frame_for(frame: Any, direction: str | None, precision: str) -> Frame:
    """The frame that was given, if it suits the direction; or the paper's."""
    if frame is None:
        codebook = Codebook.load("li2022")
        num_tx = codebook.num_users if direction == "uplink" else 1
        return Frame(ResourceGrid(1, 128, 15e3, num_tx, cyclic_prefix_length=32, precision=precision), codebook)
    if direction not in (None, check_frame(frame).direction):
        raise ValueError(
            f"direction={direction!r} does not fit a frame whose ResourceGrid has num_tx = "
            f"{frame.resource_grid.num_tx}. A downlink has 1, and an uplink {frame.codebook.num_users}."
        )
    return frame


def split_keys(kwargs: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Further arguments as those for Keras, and the config keys of the link's parts."""
    keras_arguments = {name: value for name, value in kwargs.items() if name in _KERAS_ARGUMENTS}
    return keras_arguments, {name: value for name, value in kwargs.items() if name not in _KERAS_ARGUMENTS}


def choose_parts(
    channel_model: Any, receiver: Any, keys: dict[str, Any], detection: dict[str, Any]
) -> tuple[ChannelKind | None, Receiver]:
    """The parts with the values of their keys. A channel that is given as a model has no kind.

    Each of ``keys`` must be theirs. ``detection`` has the link's arguments for `RSSCMADetector`.
    """
    is_kind = isinstance(channel_model, str) or CHANNELS.listed(channel_model) is not None
    kind = CHANNELS.find("channel_model", channel_model) if is_kind else None
    receiver = RECEIVERS.find("receiver", receiver)
    parts = [part for part in (kind, receiver) if part is not None]
    known = {plain_name(key.name): key for part in parts for key in part.keys}
    for name in keys:
        if plain_name(name) not in known:
            readers = " and ".join(map(str, parts))
            raise ValueError(f"RSSCMALink has no argument {name!r} with {readers}.{suggestion(name, known)}")
    for name, value in detection.items():
        if name not in known and value not in (getattr(MPAReceiver, name).default, "tensorflow"):
            warn_user(f"{name} has no effect on {receiver}.")
    given = {known[plain_name(name)]: value for name, value in (detection | keys).items() if plain_name(name) in known}
    chosen = {key: key.checked(value) for key, value in given.items()}
    return kind and kind.configured(chosen), receiver.configured(chosen)

"""Draws the paths of any Sionna channel model, for as many frames as are needed."""

from collections.abc import Iterator

import tensorflow as tf
from sionna.phy import Block
from sionna.phy.channel import ChannelModel, CIRDataset

from ..core.assignment import Sealed, is_ours
from ..core.compiling import under_xla, with_autograph
from ..core.tensors import Length, Paths, lengths_of
from .delay_lines import DELAY_LINES

_WHAT_A_MODEL_IS = (
    "channel_model must be a Sionna ChannelModel, which gives path gains and delays, such as TDL, RayleighBlockFading "
    "or ExponentialRayleigh"
)


def check_model(model: object) -> ChannelModel:
    """Return the model, or raise `TypeError`. Sionna's channel blocks are callable too, but they are not models."""
    if isinstance(model, type):
        raise TypeError(f"{_WHAT_A_MODEL_IS}; got the class {model.__name__}. Make an instance of it.")
    is_block = isinstance(model, Block) or type(model).__name__.startswith("Generate")
    if not callable(model) or (is_block and type(model).__module__.startswith("sionna.")):
        raise TypeError(
            f"{_WHAT_A_MODEL_IS}; got {type(model).__name__}. For AWGN use NoFading(), and for flat fading "
            "RayleighBlockFading(1, 1, 1, 1). For an OFDMChannel or a TimeChannel, pass the model that it was given."
        )
    return model


def nested_models(model: ChannelModel) -> Iterator[ChannelModel]:
    """Yield the model, then the model that it wraps, and so on.

    Sionna declares no interface for wrappers. Ours hold their inner model as ``channel_model``, as Sionna's blocks do.
    """
    yield model
    if hasattr(model, "channel_model"):
        yield from nested_models(model.channel_model)


def has_topology(model: ChannelModel) -> bool:
    """Return whether the model is a system-level one, whose users are placed by ``set_topology``."""
    return any(hasattr(one, "set_topology") for one in nested_models(model))


def is_known(model: ChannelModel) -> bool:
    """Return whether the model is known to draw only from Sionna's generator, and never to branch on a tensor.

    Those are Sionna's TDL and CDL, and this package's public models, which are all `Sealed`. A user's subclass of one
    is not known, and neither is a plugin.
    """
    classes = map(type, nested_models(model))
    return all(cls in DELAY_LINES or (is_ours(cls) and issubclass(cls, Sealed)) for cls in classes)


def delay_line_in(model: ChannelModel) -> ChannelModel | None:
    """Return the TDL or CDL model that this model is, or is made of. All its frames and links have the same delays."""
    innermost = list(nested_models(model))[-1]
    return innermost if is_known(model) and type(innermost) in DELAY_LINES else None


def call_model(model: ChannelModel, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> object:
    """Call the model. In a graph, AutoGraph converts a user's model first, as it would inside Sionna's own blocks."""
    if under_xla() and isinstance(model, CIRDataset):
        raise ValueError(
            "A CIRDataset cannot run under XLA, because it reads from a Python generator. Leave jit_compile off, or "
            'use graph_mode="graph" in sim_ber. Or save its paths for ChannelFile, which does run under XLA.'
        )
    arguments = batch_size, num_time_steps, sampling_frequency
    return model(*arguments) if is_known(model) else with_autograph(model, *arguments)


def any_paths(model: ChannelModel, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> Paths:
    """Return the gains and delays of one call, with whichever batch size and time steps the model chooses."""
    paths = call_model(model, batch_size, num_time_steps, sampling_frequency)
    if not isinstance(paths, tuple | list) or len(paths) < 2:
        raise TypeError(f"{_WHAT_A_MODEL_IS}; but {type(model).__name__} returned a {type(paths).__name__}.")
    gains, delays = map(tf.convert_to_tensor, paths[:2])
    if gains.shape.rank != 7 or delays.shape.rank not in (4, 6):
        raise ValueError(
            "channel_model must give gains [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_paths, num_time_steps] "
            f"and delays [batch, num_rx, num_tx, num_paths]; got {gains.shape} and {delays.shape}."
        )
    return gains, delays


def draw_paths(model: ChannelModel, batch_size: Length, num_time_steps: int, sampling_frequency: float) -> Paths:
    """Return gains and delays for each frame. A model with a fixed batch size is called as often as that takes."""

    def one_call(_: object = None) -> Paths:
        return any_paths(model, batch_size, num_time_steps, sampling_frequency)

    first = one_call()
    wanted = tf.get_static_value(batch_size)
    # Sionna's CIRDataset ignores the batch size that is asked for, and hides its own from a graph.
    own = first[0].shape[0] or getattr(model, "batch_size", None)
    if own is None or own == wanted:
        return first[0], for_each_frame(first[1], first[0])
    calls = -(-(batch_size if wanted is None else int(wanted)) // own)
    if tf.executing_eagerly() and calls > 1:  # `tf.map_fn` would run the model through AutoGraph, five times as slowly.
        first = tuple(tf.concat(parts, 0) for parts in zip(*(one_call() for _ in range(calls)), strict=True))
    elif wanted is None or calls > 1:
        specs = tuple(tf.TensorSpec(part.shape, part.dtype) for part in first)
        first = tf.map_fn(one_call, tf.range(calls), fn_output_signature=specs, parallel_iterations=1)
        first = tuple(tf.reshape(part, [-1, *lengths_of(part)[2:]]) for part in first)
    gains, delays = (part[:batch_size] for part in first)
    return tf.ensure_shape(gains, [wanted, *gains.shape[1:]]), tf.ensure_shape(delays, [wanted, *delays.shape[1:]])


def for_each_frame(delays: tf.Tensor, gains: tf.Tensor) -> tf.Tensor:
    """Return the delays with a row for each frame of the gains."""
    is_shared = delays.shape[0] == 1 != gains.shape[0]
    return tf.repeat(delays, lengths_of(gains)[0], axis=0) if is_shared else delays

"""Finds the profile of a channel model: from the model itself if it is built in, and else from a sample of draws."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import ResourceGrid

from ..._support.plugins import PluginError
from ...system.channel.profile import ChannelProfile, Draws, MeasuredProfile, in_parts, mean_power, measure
from ..core.randomness import all_seeded, create_generator, seeded
from .copies import IndependentReceivers, IndependentTransmitters
from .delay_lines import DELAY_LINES, with_exact_values
from .file import ChannelFile
from .guard import FrameLevels, on_path_axes, usual_levels
from .instants import Instants
from .models import IndependentRayleigh, StaticTaps
from .paths import any_paths, draw_paths, fixed_batch_size, has_topology, is_known, nested_models
from .plugin import PluginChannel

# A sample has this many links, or more if it sets the channel's scale. A delay line states most of its profile.
_LINKS, _LINKS_OF_A_LINE, _LINKS_FOR_A_SCALE = 2**11, 2**9, 2**16
# A sample that sets the scale ends earlier once its power has this relative standard error.
_POWER_ERROR = 0.003
# A model with a batch of its own is called several times for one draw, and a topology is slow to draw from.
_CALLS_A_DRAW, _MOST_DRAWS, _DRAWS_OF_A_TOPOLOGY = 32, 32, 8
_STEPS_A_CALL = 2**13
# These wrappers leave the statistics of their model's links as they are.
_TRANSPARENT = (IndependentReceivers, IndependentTransmitters, PluginChannel)


def profile_of(
    model: ChannelModel | None, grid: ResourceGrid, stated: ChannelProfile | None, sets_scale: bool
) -> ChannelProfile | None:
    """Return the stated profile, or else that of the model. With ``sets_scale``, the power is measured more closely.

    It is None for a topology that is set in the function that is being compiled, and so cannot be drawn from yet.
    """
    if isinstance(model, PluginChannel):
        stated = stated or model.plugin.channel_profile
    if model is None or (stated and stated.mean_power):
        return stated
    own = _own_profile(model, grid, sets_scale)
    return replace(stated, mean_power=own.power) if stated and own else stated or own


def _own_profile(model: ChannelModel, grid: ResourceGrid, sets_scale: bool) -> MeasuredProfile | None:
    source = next(one for one in nested_models(model) if not isinstance(one, _TRANSPARENT))
    is_built_in = is_known(source)
    if is_built_in and isinstance(source, StaticTaps):
        delays = source.tap_delays / source.bandwidth
        return MeasuredProfile(is_exact=True, delays=delays.tolist(), powers=source.tap_powers.tolist())
    if is_built_in and isinstance(source, IndependentRayleigh):
        return MeasuredProfile(is_exact=True, block_fading=True)
    if is_built_in and isinstance(source, ChannelFile):
        return _of_file(source, grid)
    is_line = type(source) in DELAY_LINES
    num_links = _LINKS_FOR_A_SCALE if sets_scale else _LINKS_OF_A_LINE if is_line else _LINKS
    is_traced = not tf.executing_eagerly()
    create_generator()
    try:
        with tf.init_scope():
            profile = _sampled(model, grid, num_links)
            return with_exact_values(profile, source, is_exact=is_known(model)) if is_line else profile
    except Exception as error:
        if isinstance(error, PluginError) or not (is_traced and has_topology(model)):
            raise
        return None


def _measure(sample: list[Draws], grid: ResourceGrid) -> MeasuredProfile:
    return measure(sample, grid.bandwidth, grid.num_ofdm_symbols, grid.ofdm_symbol_duration)


def _of_file(model: ChannelFile, grid: ResourceGrid) -> MeasuredProfile:
    gains, delays = model.all_paths()
    step = Instants(1, 1.0).of_answer(gains.shape[-1], grid).spacing / grid.bandwidth
    return replace(_measure(in_parts(gains, delays, step), grid), is_exact=True)


def _sampled(model: ChannelModel, grid: ResourceGrid, num_links: int) -> MeasuredProfile:
    by_symbol = Instants.by_symbol(grid)
    asked = [Instants(2, 1.0).to_ask_for(grid), by_symbol._replace(num_steps=max(2, by_symbol.num_steps))]
    sample: list[Draws] = []
    levels: list[FrameLevels] = []
    with _own_random_numbers(model):
        shape = any_paths(model, 2, asked[0].num_steps, grid.bandwidth)[0].shape
        links = math.prod(shape[1:5])
        batch_size = max(2, min(num_links // 2, _STEPS_A_CALL // asked[1].num_steps) // links)
        if has_topology(model) or fixed_batch_size(model) or shape[0] != 2:
            batch_size = shape[0] if has_topology(model) else min(batch_size, shape[0] * _CALLS_A_DRAW)
        while len(sample) < (_DRAWS_OF_A_TOPOLOGY if has_topology(model) else _MOST_DRAWS):
            instants = asked[len(sample) % 2]
            gains, delays = draw_paths(model, batch_size, instants.num_steps, grid.bandwidth / instants.spacing)
            instants = instants.of_answer(gains.shape[-1], grid)
            sample.append(Draws(gains.numpy(), on_path_axes(delays).numpy(), instants.spacing / grid.bandwidth))
            levels.append(FrameLevels((gains, delays), instants, grid))
            power, error = mean_power(sample)
            seen = len(sample) * batch_size * links
            is_enough = seen >= num_links or (seen >= _LINKS and error <= _POWER_ERROR * power)
            if len(sample) > 1 and is_enough and not has_topology(model):
                break
    profile = replace(_measure(sample, grid), ends=tuple(shape[1:5]), usual=usual_levels(levels))
    # The noise of a measurement must not reach the results of a model that is at unit power.
    return replace(profile, mean_power=1.0) if abs(power - 1) <= 4 * error and profile.is_at_unit_power else profile


@contextmanager
def _own_random_numbers(model: ChannelModel) -> Iterator[None]:
    """Within this context, a model draws the same numbers every time, and none of the user's."""
    seed = tf.constant([0, 0])
    if is_known(model):
        with seeded(seed):
            yield
        return
    # A function of the user's that was traced now would keep this seed for ever.
    was_eager = tf.config.functions_run_eagerly()
    tf.config.run_functions_eagerly(True)
    try:
        with all_seeded(seed):
            yield
    finally:
        tf.config.run_functions_eagerly(was_eager)

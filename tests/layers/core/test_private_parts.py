"""What we use of Sionna, TensorFlow and Keras beyond their public interfaces. Raise a bound only when these pass."""

import random
import tomllib
from importlib import import_module
from operator import attrgetter

import keras
import numpy as np
import pytest
import tensorflow as tf
from packaging.requirements import Requirement
from sionna.phy import SPEED_OF_LIGHT, config
from sionna.phy.channel.tr38901 import CDL, TDL, AntennaArray

from sionna_rsscma import PluginError
from sionna_rsscma.layers.core.compiling import under_xla
from sionna_rsscma.layers.core.randomness import all_seeded
from sionna_rsscma.layers.core.saving import from_plain, to_plain
from tests.support import ROOT


def changed(library, part, user):
    return f"{library} has changed {part}. Adapt {user}, or lower the bound of {library} in pyproject.toml."


@pytest.mark.parametrize(
    ("module", "name", "user"),
    [
        ("tensorflow", "__internal__.get_enclosing_xla_context", "compiling.py"),
        ("tensorflow", "__internal__.execute_fn_for_device", "acceleration.py"),
        ("tensorflow.python.eager.record", "could_possibly_record", "acceleration.py and encoder.py"),
        ("tensorflow.python.eager.record", "stop_recording", "compiling.py"),
        ("tensorflow.python.saved_model.save_context", "in_save_context", "acceleration.py and assignment.py"),
        ("tensorflow.compiler.tf2xla.python.xla", "optimization_barrier", "compiling.py"),
        ("tensorflow.python.eager.context", "context", "randomness.py and simulator.py"),
        ("tensorflow.python.eager.context", "Context.clear_kernel_cache", "randomness.py"),
        ("tensorflow.python.eager.context", "Context.config", "simulator.py"),
        ("keras.src.backend.common.global_state", "set_global_attribute", "randomness.py"),
        ("keras.src.backend.common.global_state", "get_global_attribute", "randomness.py"),
    ],
)
def test_the_part_is_there(module, name, user):
    try:
        attrgetter(name)(import_module(module))
    except (ImportError, AttributeError):
        pytest.fail(changed(module.partition(".")[0], f"{module}.{name}", user))


def test_tensorflow_lets_a_traced_function_have_hidden_arguments():
    message = changed("tensorflow", "FuncGraph's captures", "at_each_call in assignment.py")
    function = tf.function(lambda: tf.ones([]), autograph=False)
    graph = function.get_concrete_function().graph
    assert all(hasattr(graph, name) for name in ("outer_graph", "is_control_flow_graph", "function_captures")), message
    assert hasattr(graph, "capture_call_time_value"), message
    with graph.as_default():
        graph.capture_call_time_value(function, tf.TensorSpec([]), key="ours")
    captures = getattr(graph.function_captures, "by_ref_external", {})
    assert getattr(captures.get("ours"), "output_spec", None) == tf.TensorSpec([]), message


def test_tensorflow_says_when_it_traces_for_xla():
    seen = []

    def inner():
        seen.append(under_xla())
        return tf.ones([])

    for outer, nested in ((False, False), (True, False), (True, True)):
        tf.function(lambda nested=nested: tf.function(inner)() if nested else inner(), jit_compile=outer)()
    assert [under_xla(), *seen] == [False, False, True, True], changed("tensorflow", "its XLA context", "under_xla")


GENERATORS = {
    "tensorflow": lambda: tf.random.normal([]),
    "keras": lambda: keras.random.normal([]),
    "sionna tf_rng": lambda: config.tf_rng.normal([]),
    "sionna np_rng": lambda: config.np_rng.normal(),
    "sionna py_rng": lambda: config.py_rng.random(),
    "numpy": np.random.normal,
    "python": random.random,
}


@pytest.mark.parametrize("name", GENERATORS)
def test_a_global_generator_follows_our_seed_and_then_goes_on_where_it_was(name):
    def draws(seed, between=lambda: None):
        with all_seeded(tf.constant([seed, 0])):
            first = float(GENERATORS[name]())
            between()
            return first, float(GENERATORS[name]())

    message = changed(name.split()[0], "where it keeps its global generator", "all_seeded in randomness.py")
    assert draws(1) == draws(1, between=lambda: draws(2)), message
    assert len({*draws(1), *draws(2)}) == 4, message


def test_keras_has_the_switches_and_the_tracker_that_our_layers_use():
    layer, message = keras.layers.Layer(), changed("keras", "the private fields of Layer", "core/layer.py")
    assert {"_allow_non_tensor_positional_args", "_convert_input_args", "_tracker"} <= vars(layer).keys(), message
    assert hasattr(layer._tracker, "untrack"), message


def test_keras_leaves_the_message_of_a_marked_error_alone():
    class Failing(keras.layers.Layer):
        def call(self, x):
            raise PluginError("plain")

    with pytest.raises(PluginError) as raised:
        Failing()(tf.ones(1))
    assert str(raised.value) == "plain", changed("keras", "_keras_call_info_injected", "PluginError")


def test_sionnas_tdl_keeps_its_largest_doppler_shift_in_radians_a_second():
    found = float(getattr(TDL("A", 1e-7, 3.5e9, min_speed=3.0, max_speed=30.0), "_max_doppler", np.nan))
    expected = pytest.approx(2 * np.pi * 30 * 3.5e9 / SPEED_OF_LIGHT)
    assert found == expected, changed("sionna", "TDL._max_doppler", "delay_lines.py")


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_sionnas_cdl_keeps_its_speed_its_carrier_and_its_arrays(direction):
    user, station = (AntennaArray(1, count, "single", "V", "omni", 3.5e9) for count in (1, 2))
    fields = vars(CDL("A", 1e-7, 3.5e9, user, station, direction, min_speed=3.0, max_speed=30.0))
    sender, receiver = (station, user) if direction == "downlink" else (user, station)
    expected = {"_max_speed": 30.0, "_carrier_frequency": 3.5e9, "_tx_array": sender, "_rx_array": receiver}
    for name, value in expected.items():
        assert fields.get(name) == value, changed("sionna", f"CDL.{name}", "delay_lines.py")


def test_a_model_of_sionnas_is_whole_in_its_attributes():
    model, gains = TDL("D", 1e-7, 3.5e9, min_speed=3.0), []
    for one in (model, from_plain(to_plain(model))):
        config.seed = 1
        gains.append(one(2, 3, 1e3)[0])
    assert np.array_equal(*gains), changed("sionna", "the state of its channel models", "core/saving.py")


@pytest.mark.parametrize("library", ["tensorflow", "keras", "sionna"])
def test_the_library_has_an_upper_bound(library):
    listed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    [bounds] = [one.specifier for one in listed if one.name == library]
    version = import_module(library).__version__
    assert any(bound.operator == "<" for bound in bounds)
    assert version in bounds, f"{library} {version} is outside {bounds}."

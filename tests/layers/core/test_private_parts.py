"""What we use of other libraries beyond their public interfaces. Raise a bound only when these pass."""

import tomllib
from importlib import import_module
from operator import attrgetter

import keras
import numba
import pytest
import tensorflow as tf
from packaging.requirements import Requirement
from sionna.phy.channel import CIRDataset

from sionna_rsscma import PluginError
from sionna_rsscma.layers.core.compiling import under_xla
from tests.support import ROOT, python


@pytest.mark.parametrize(
    ("module", "name", "user"),
    [
        ("tensorflow", "__internal__.get_enclosing_xla_context", "compiling.py"),
        ("tensorflow", "__internal__.execute_fn_for_device", "acceleration.py"),
        ("tensorflow.python.eager.record", "could_possibly_record", "acceleration.py"),
        ("tensorflow.python.eager.record", "stop_recording", "compiling.py"),
        ("tensorflow.python.saved_model.save_context", "in_save_context", "acceleration.py"),
        *(
            ("tensorflow.python.framework.func_graph", f"FuncGraph.{name}", "assignment.py")
            for name in ("capture_call_time_value", "function_captures", "outer_graph")
        ),
        ("tensorflow.compiler.tf2xla.python.xla", "optimization_barrier", "compiling.py"),
        ("tensorflow.python.eager.context", "Context.clear_kernel_cache", "randomness.py"),
        ("tensorflow.python.framework.op_callbacks", "add_op_callback", "plugin_memory.py"),
        ("keras.src.backend.common.global_state", "set_global_attribute", "randomness.py"),
        ("keras.src.backend.common.global_state", "get_global_attribute", "randomness.py"),
        *(("sionna.phy", f"config.{name}", "randomness.py") for name in ("_tf_rng", "_np_rng", "_py_rng")),
        ("numba.core.registry", "cpu_target.target_context.codegen", "lanes.py"),
        *(
            ("numba.core.cgutils", name, "lanes.py")
            for name in (
                "get_or_insert_function",
                "pack_array",
                "unpack_tuple",
                "gep",
                "alloca_once_value",
                "voidptr_t",
            )
        ),
        ("numba.core.options", "DefaultOptions._nrt", "lanes.py"),
        ("numba.core.caching", "FunctionCache.save_overload", "kernel_cache.py"),
        ("numba.core.serialize", "dumps", "kernel_cache.py"),
    ],
)
def test_the_part_is_there(module, name, user):
    try:
        attrgetter(name)(import_module(module))
    except (ImportError, AttributeError):
        pytest.fail(f"{module}.{name} has gone. Adapt {user}, or lower the bound in pyproject.toml.")


def test_numba_keeps_its_cache_where_we_replace_it():
    cache = numba.njit(cache=True)(test_numba_keeps_its_cache_where_we_replace_it)._cache
    assert {"_cache_file", "_impl"} <= vars(cache).keys(), "Adapt layers/core/kernel_cache.py."


def test_tensorflow_keeps_its_global_seed_where_we_restore_it():
    printed = python(
        "import tensorflow as tf; from tensorflow.python.eager import context; tf.random.set_seed(7);"
        "print(context.context()._seed, type(context.context()._rng).__name__)"
    )
    assert printed.split() == ["7", "Random"], "Adapt layers/core/randomness.py."


def test_keras_has_the_switches_and_the_tracker_that_our_layers_use():
    layer = keras.layers.Layer()
    assert {"_allow_non_tensor_positional_args", "_convert_input_args"} <= vars(layer).keys(), "Adapt core/layer.py."
    assert callable(layer._tracker.untrack), "Adapt core/layer.py."
    assert keras.backend.backend() == "tensorflow"


def test_keras_leaves_the_message_of_a_marked_error_alone():
    class Failing(keras.layers.Layer):
        def call(self, x):
            raise PluginError("plain")

    with pytest.raises(PluginError, match=r"^plain$"):
        Failing()(tf.ones(1))


def test_sionnas_data_set_has_the_attributes_that_we_read():
    data_set = CIRDataset(lambda: iter(()), *[1] * 7)
    assert {"_cir_generator", "_dataset", "_iter"} <= vars(data_set).keys(), "Adapt layers/channel/data_sets.py."


def test_dask_has_the_loop_and_the_worker_state_that_we_read():
    from distributed import Client, LocalCluster

    from sionna_rsscma.eval.execution.cluster.health import event_loop

    quiet = {"processes": False, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp://"}
    with LocalCluster(n_workers=1, threads_per_worker=3, **quiet) as cluster, Client(cluster) as client:
        assert event_loop(client).is_running(), "Adapt eval/execution/cluster/health.py."
        assert (client.status, cluster.workers[0].state.nthreads) == ("running", 3)
        [described] = client.scheduler_info()["workers"].values()
        assert {"nthreads", "status", "metrics", "memory_limit"} <= described.keys()


def test_tensorflow_says_when_it_traces_for_xla():
    seen = []

    def inner():
        seen.append(under_xla())
        return tf.ones([])

    for outer, nested in ((False, False), (True, False), (True, True)):
        tf.function(lambda nested=nested: tf.function(inner)() if nested else inner(), jit_compile=outer)()
    assert [under_xla(), *seen] == [False, False, True, True], "Adapt under_xla in layers/core/tensors.py."


@pytest.mark.parametrize("library", [tf, numba])
def test_the_library_has_an_upper_bound(library):
    listed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    [bounds] = [one.specifier for one in listed if one.name == library.__name__]
    assert any(bound.operator == "<" for bound in bounds)
    assert library.__version__ in bounds, f"{library.__name__} {library.__version__} is outside {bounds}."

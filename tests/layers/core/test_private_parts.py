"""What we use of TensorFlow, Keras and Numba beyond their public interfaces. Raise a bound only when these pass."""

import tomllib
from importlib import import_module
from operator import attrgetter

import numba
import pytest
import tensorflow as tf
from packaging.requirements import Requirement

from sionna_rsscma.layers.core.tensors import under_xla
from tests.support import ROOT


@pytest.mark.parametrize(
    ("module", "name", "user"),
    [
        ("tensorflow", "__internal__.get_enclosing_xla_context", "tensors.py"),
        ("tensorflow.python.eager.context", "Context.clear_kernel_cache", "randomness.py"),
        ("keras.src.backend.common.global_state", "set_global_attribute", "randomness.py"),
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
        pytest.fail(f"{module}.{name} has gone. Adapt layers/core/{user}, or lower the bound in pyproject.toml.")


def test_numba_keeps_its_cache_where_we_replace_it():
    cache = numba.njit(cache=True)(test_numba_keeps_its_cache_where_we_replace_it)._cache
    assert {"_cache_file", "_impl"} <= vars(cache).keys(), "Adapt layers/core/kernel_cache.py."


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

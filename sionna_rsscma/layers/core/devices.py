"""The GPUs that the link can use, and their settings."""

import sys
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache

import tensorflow as tf
from tensorflow.python.eager import context as eager_context

from ..._support.spelling import choice

# TF32 rounds matrix products at about -70 dB, which is a tenth of this noise variance.
_LEAST_NOISE_WITH_TF32 = 1e-6
# The resource elements and the entries of a tile that one call takes on a CPU, and at most on a GPU.
_RES_AT_A_TIME = (2**18, 2**22)
_TILE_ENTRIES = (2**22, 2**27)
# This many gains of a channel need the memory that the detector needs for one resource element.
GAINS_AN_RE = 8
# With this much memory, a GPU takes the largest of those sizes.
_AMPLE_MEMORY = 2**35


def _is_metal(device: tf.config.PhysicalDevice) -> bool:
    """Return whether this is Apple's Metal device. TensorFlow lists it as a GPU, but it has no XLA."""
    with suppress(ValueError, RuntimeError):
        if "METAL" in tf.config.experimental.get_device_details(device).get("device_name", "").upper():
            return True
    return sys.platform == "darwin"


def usable_gpus() -> list[tf.config.PhysicalDevice]:
    """Return the visible GPUs that XLA can compile for."""
    return [device for device in tf.config.get_visible_devices("GPU") if not _is_metal(device)]


def off_metal() -> AbstractContextManager:
    """Return a context that keeps operations on the CPU if the only GPU is Apple's."""
    return tf.device("CPU") if tf.config.get_visible_devices("GPU") and not usable_gpus() else nullcontext()


def gpu_memory() -> int:
    """Return the bytes that TensorFlow may take on the GPU that it works on, or 0 without one."""
    return _memory_limit() if usable_gpus() else 0


@cache
def _memory_limit() -> int:
    with tf.compat.v1.Session(graph=tf.Graph(), config=eager_context.context().config) as session:
        return next((one.memory_limit_bytes for one in session.list_devices() if one.device_type == "GPU"), 0)


def _for_this_device(least: int, most: int) -> int:
    """Return a power of two that grows with the GPU's memory."""
    return max(least, most >> max(0, _AMPLE_MEMORY.bit_length() - gpu_memory().bit_length()))


def res_at_a_time() -> int:
    """Return the most resource elements that the detector works on at once."""
    return _for_this_device(*_RES_AT_A_TIME)


def tile_entries() -> int:
    """Return the most entries of the multi-user detector's tables for one tile of blocks."""
    return _for_this_device(*_TILE_ENTRIES)


def check_backend(name: str, backend: str | None) -> str | None:
    """Return a layer's argument that names a back end, or raise `ValueError`. None lets the layer choose."""
    return None if backend is None else choice(name, backend, ("tensorflow", "numba"))


def fastest_backend(backend: str = "auto") -> str:
    """Return the back end that ``"auto"`` stands for on this machine. Any other name is returned unchanged."""
    if backend != "auto":
        return backend
    return "tensorflow" if usable_gpus() else "numba"


def prepare_devices() -> None:
    """Set up the GPUs for an evaluation: no Metal, memory only as needed, and no TF32.

    TensorFlow fixes its devices when it runs its first operation. After that, only TF32 can still be turned off.
    """
    visible = tf.config.get_visible_devices("GPU")
    gpus = usable_gpus()
    if gpus:
        tf.config.experimental.enable_tensor_float_32_execution(False)
    with suppress(RuntimeError, ValueError):
        if gpus != visible:
            tf.config.set_visible_devices(gpus, "GPU")
        for gpu in gpus:
            tf.config.experimental.set_memory_growth(gpu, True)


def rounding_warning(relative_noise: float) -> str | None:
    """Return a warning if a GPU may round matrix products coarsely enough to add to this noise."""
    is_off = not tf.config.experimental.tensor_float_32_execution_enabled()
    if relative_noise >= _LEAST_NOISE_WITH_TF32 or is_off or not usable_gpus():
        return None
    return (
        "On this GPU, TF32 may round matrix products at about -70 dB, which is near the noise. Call "
        "tf.config.experimental.enable_tensor_float_32_execution(False) first."
    )

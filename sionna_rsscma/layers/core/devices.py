"""The GPUs that the link can use, and their settings."""

import sys
from contextlib import suppress

import tensorflow as tf

from ..._support.spelling import choice

# TF32 rounds matrix products at about -70 dB, which is a tenth of this noise variance.
_LEAST_NOISE_WITH_TF32 = 1e-6


def _is_metal(device: tf.config.PhysicalDevice) -> bool:
    """Return whether this is Apple's Metal device. TensorFlow lists it as a GPU, but it has no XLA."""
    with suppress(ValueError, RuntimeError):
        if "METAL" in tf.config.experimental.get_device_details(device).get("device_name", "").upper():
            return True
    return sys.platform == "darwin"


def usable_gpus() -> list[tf.config.PhysicalDevice]:
    """Return the visible GPUs that XLA can compile for."""
    return [device for device in tf.config.get_visible_devices("GPU") if not _is_metal(device)]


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

"""Gives each worker of a machine its own GPU."""

import os

from ..._support.cores import GPU_VARIABLE
from ..errors import ConfigError


def take_gpu() -> None:
    """Hide all GPUs but the one that `GPU_VARIABLE` names. Raise `ConfigError` if it is too late for that."""
    import tensorflow as tf

    if not (number := os.environ.get(GPU_VARIABLE)) or not (gpus := tf.config.get_visible_devices("GPU")):
        return
    if not number.isdecimal():
        raise ConfigError(f"{GPU_VARIABLE} must be the number of a GPU, counted from 0; got {number!r}.")
    try:
        tf.config.set_visible_devices([gpus[int(number) % len(gpus)]], "GPU")
    except RuntimeError:
        raise ConfigError(
            f"{GPU_VARIABLE} = {number} cannot choose a GPU, because TensorFlow has already started on all "
            f"{len(gpus)}. Call sionna_rsscma.prepare_process() before TensorFlow runs anything, or choose the GPU "
            "with CUDA_VISIBLE_DEVICES."
        ) from None

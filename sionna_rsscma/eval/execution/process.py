"""Settings for a process that belongs to the evaluation: the command's own, and a cluster's workers."""

import os
import platform
import sys
from contextlib import suppress
from functools import cache

from ..._support.cores import CONCURRENCY_FLAG, limit_threads, num_cores
from ..._support.lazy import after_import
from ..._support.versions import package_versions
from ..errors import ConfigError
from .gpu import take_gpu

_XLA_FLAGS = (CONCURRENCY_FLAG, "--xla_cpu_enable_fast_min_max=true")
_X86_FLAGS = ("--xla_cpu_prefer_vector_width=512",)
# XLA aborts on a flag that it does not know, so they are set only for the TensorFlow that they were tried on.
_TENSORFLOW_WITH_FLAGS = "2.22."
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def prepare_process(threads: int | None = None) -> None:
    """Give this process the command line's settings: a quiet TensorFlow, and tuned XLA flags and memory allocation.

    It also turns TF32 off, which would round a GPU's matrix products at about -70 dB. For all the rest, call it before
    TensorFlow is imported. It keeps any environment variable that you have set. It also limits BLAS to one thread, but
    only if NumPy has not been imported yet either.

    Args:
        threads: The number of threads that this process may keep busy, if it shares the machine with others. The
            default is the number of usable cores. A given number also lowers TensorFlow's own thread variables.

    Example:
        ``import sionna_rsscma as rs; rs.prepare_process()``
    """
    if threads is not None:
        if not isinstance(threads, int) or threads < 1:
            raise ValueError(f"threads must be a whole number of at least 1; got {threads!r}.")
        limit_threads(threads)
    _prepare_gpus_on_import()
    if "tensorflow" in sys.modules:
        return
    os.environ.setdefault("KERAS_BACKEND", "tensorflow")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
    if knows_tensorflow():
        given = os.environ.get("XLA_FLAGS", "")
        flags = list(_XLA_FLAGS)
        if platform.machine().lower() in ("x86_64", "amd64"):
            flags += _X86_FLAGS
        os.environ["XLA_FLAGS"] = " ".join(
            [given, *(flag for flag in flags if flag.split("=")[0] not in given)]
        ).strip()
    # Each batch under way holds one of these threads while the kernel runs.
    for name, size in {"TF_NUM_INTEROP_THREADS": num_cores() + 4, "TF_NUM_INTRAOP_THREADS": num_cores()}.items():
        given = os.environ.setdefault(name, str(size))
        # A worker inherits these variables from the command, which has set them for the whole machine.
        if threads and not (given.isdecimal() and 0 < int(given) <= size):
            os.environ[name] = str(size)
    # The matrices are small, and BLAS threads would only spin on cores that other batches need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if platform.libc_ver()[0] == "glibc":
        import ctypes

        # Keep each batch's buffers for the next, instead of giving them back and faulting them in again.
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 2**25)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 2**27)


@cache
def _prepare_gpus_on_import() -> None:
    """Set up the GPUs as soon as TensorFlow is there. Its first operation fixes them, and any import may run one."""

    def prepare() -> None:
        import tensorflow as tf

        # XLA's own kernels follow this switch alone. NVIDIA_TF32_OVERRIDE reaches only NVIDIA's libraries.
        tf.config.experimental.enable_tensor_float_32_execution(False)
        # An error here would break the import. Each simulator takes the GPU again, and reports it.
        with suppress(ConfigError):
            take_gpu()

    after_import("tensorflow", prepare)


def knows_tensorflow() -> bool:
    """Return whether the installed TensorFlow is the version on which the XLA flags were tested."""
    return package_versions().get("tensorflow", "").startswith(_TENSORFLOW_WITH_FLAGS)

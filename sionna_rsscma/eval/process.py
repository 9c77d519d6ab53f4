"""Settings for a process that belongs to the evaluation: the command's own, and a cluster's workers."""

import os
import platform
import sys

# Without this flag, XLA programs that run at once can deadlock: each FFT waits for threads that the others hold.
_CONCURRENCY_FLAG = "--xla_cpu_multi_thread_eigen=false"
_XLA_FLAGS = (_CONCURRENCY_FLAG, "--xla_cpu_enable_fast_min_max=true")
_X86_FLAGS = ("--xla_cpu_prefer_vector_width=512",)


def prepare_process() -> None:
    """Quieten TensorFlow and tune XLA, if TensorFlow is not loaded yet. What the user has set stays."""
    if "tensorflow" in sys.modules:
        return
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
    # The cores go to whole batches, which scales better than splitting each operation.
    for name in ("TF_NUM_INTRAOP_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    given = os.environ.get("XLA_FLAGS", "")
    flags = _XLA_FLAGS + _X86_FLAGS * (platform.machine().lower() in ("x86_64", "amd64"))
    os.environ["XLA_FLAGS"] = " ".join([given, *(flag for flag in flags if flag.split("=")[0] not in given)]).strip()


def allows_concurrent_xla() -> bool:
    """Whether several threads may run compiled programs at once."""
    return _CONCURRENCY_FLAG in os.environ.get("XLA_FLAGS", "")

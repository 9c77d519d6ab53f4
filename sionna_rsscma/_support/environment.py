"""What this process runs on: its processor cores, the versions of its libraries, and the moment of their import.

Nothing here imports one of those libraries.
"""

import hashlib
import json
import math
import os
import platform
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

_PACKAGE = __name__.partition(".")[0]
_SIONNA_DISTRIBUTIONS = ("sionna", "sionna-no-rt")
_MEMBERSHIPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")

# Without this flag, XLA programs that run at once can deadlock: each FFT waits for threads that the others hold.
CONCURRENCY_FLAG = "--xla_cpu_multi_thread_eigen=false"
_budget: int | None = None


def allows_concurrent_xla() -> bool:
    """Return whether several threads may run compiled programs with FFTs at once."""
    return CONCURRENCY_FLAG in os.environ.get("XLA_FLAGS", "")


def limit_threads(threads: int) -> None:
    """Give this process a budget of threads, as one of several workers on a machine. `num_cores` stays within it."""
    global _budget
    _budget = threads


def num_cores() -> int:
    """Return the number of usable cores.

    A batch system or a container may limit them by an affinity mask or a quota, and a worker has its own budget.
    """
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(visible, core_quota() or visible, _budget or visible)


@cache
def core_quota() -> int | None:
    """Return the smallest CPU quota of this process's cgroup and its parents, in whole cores, or None."""
    quotas = []
    for folder in _cgroup_folders():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            # Without a limit, the quota is "max" in version 2 of cgroups, and -1 in version 1.
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _cgroup_folders() -> Iterator[Path]:
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(name.lstrip("/"))
                yield from (_CGROUPS / ("cpu" if controllers else "") / group for group in (own, *own.parents))


def package_versions() -> dict[str, str]:
    """Return the versions of Python and of the installed packages, without importing them."""
    versions = {"python": platform.python_version(), "sionna-rsscma": sys.modules[_PACKAGE].__version__}
    for name in (*_SIONNA_DISTRIBUTIONS, "tensorflow", "keras", "numpy", "scipy", "numba"):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


@cache
def code_identity() -> dict[str, str]:
    """Return the versions and the digest of the source that two processes must share to add to one count.

    It is cached, because an upgrade on disk does not change the code of a running process.
    """
    root = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for file in sorted(root.rglob("[a-z_]*.py"), key=Path.as_posix):
        # Editors leave copies in hidden folders.
        if not any(part.startswith(".") for part in file.relative_to(root).parts):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    python = ".".join(platform.python_version_tuple()[:2])
    return package_versions() | {"python": python, "the source of sionna-rsscma": digest.hexdigest()[:12]}


def require_sionna_1() -> None:
    """Raise an `ImportError` that says which Sionna to install, before a wrong one fails in a less clear way."""
    versions = package_versions()
    installed = next((versions[name] for name in _SIONNA_DISTRIBUTIONS if name in versions), None)
    found = getattr(sys.modules.get("sionna"), "__version__", installed)
    if found is None or not found.startswith("1."):
        raise ImportError(
            f"sionna-rsscma needs Sionna 1.x, on TensorFlow, but found {f'Sionna {found}' if found else 'none'}. "
            'Sionna 0.x has no sionna.phy, and 2.x runs on PyTorch. Run: pip install "sionna>=1.2,<2"'
        )
    require_tensorflow_backend()


def require_tensorflow_backend() -> None:
    """Raise an `ImportError` if Keras runs, or would run, on another back end than TensorFlow."""
    backend = os.environ.get("KERAS_BACKEND")
    if (keras := sys.modules.get("keras")) and hasattr(keras, "backend"):
        backend = keras.backend.backend()
    elif not backend:
        with suppress(OSError, ValueError, AttributeError, RuntimeError):
            folder = Path(os.environ.get("KERAS_HOME") or Path.home() / ".keras")
            backend = json.loads((folder / "keras.json").read_text()).get("backend")
    if backend and backend != "tensorflow":
        raise ImportError(
            f"sionna-rsscma needs Keras's TensorFlow back end, but Keras is set to {backend!r}. Set the environment "
            "variable KERAS_BACKEND=tensorflow before Keras is imported."
        )


def after_import(name: str, action: Callable[[], None]) -> None:
    """Call ``action`` as soon as the module ``name`` has been imported, by this package or by any other code."""
    if sys.modules.get(name):
        action()
    else:
        sys.meta_path.insert(0, _ImportWatcher(name, action))


class _ImportWatcher:
    """An import hook that lets Python find and run a module as usual, and then calls a function."""

    def __init__(self, name: str, action: Callable[[], None]) -> None:
        self._name = name
        self._action = action

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != self._name:
            return None
        other_finders = sys.meta_path[sys.meta_path.index(self) + 1 :]
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in other_finders)), None)
        if spec is None or spec.loader is None:
            return spec
        execute = spec.loader.exec_module

        def execute_then_act(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == name:
                self._action()

        spec.loader.exec_module = execute_then_act  # type: ignore[method-assign]
        return spec

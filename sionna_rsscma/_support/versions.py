"""The versions of the packages that a result depends on."""

import contextlib
import hashlib
import json
import os
import platform
import sys
from functools import cache
from pathlib import Path

_PACKAGE = __name__.partition(".")[0]
_SIONNA_DISTRIBUTIONS = ("sionna", "sionna-no-rt")


def package_versions() -> dict[str, str]:
    """Return the versions of Python and of the installed packages, without importing them."""
    from importlib import metadata

    versions = {"python": platform.python_version(), "sionna-rsscma": sys.modules[_PACKAGE].__version__}
    for name in (*_SIONNA_DISTRIBUTIONS, "tensorflow", "keras", "numpy", "scipy", "numba"):
        with contextlib.suppress(metadata.PackageNotFoundError):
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
        with contextlib.suppress(OSError, ValueError, AttributeError, RuntimeError):
            folder = Path(os.environ.get("KERAS_HOME") or Path.home() / ".keras")
            backend = json.loads((folder / "keras.json").read_text()).get("backend")
    if backend and backend != "tensorflow":
        raise ImportError(
            f"sionna-rsscma needs Keras's TensorFlow back end, but Keras is set to {backend!r}. Set the environment "
            "variable KERAS_BACKEND=tensorflow before Keras is imported."
        )

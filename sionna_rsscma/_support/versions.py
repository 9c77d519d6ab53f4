"""The versions of the packages that a result depends on."""

import contextlib
import platform
import sys

_PACKAGE = __name__.partition(".")[0]
_SIONNA_DISTRIBUTIONS = ("sionna", "sionna-no-rt")


def package_versions() -> dict[str, str]:
    """Python's version and those of the installed packages, read without importing them."""
    from importlib import metadata

    versions = {"python": platform.python_version(), "sionna-rsscma": sys.modules[_PACKAGE].__version__}
    for name in (*_SIONNA_DISTRIBUTIONS, "tensorflow", "keras", "numpy", "scipy", "numba"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def require_sionna_1() -> None:
    """Say which Sionna to install, before a wrong one fails in its own way."""
    versions = package_versions()
    installed = next((versions[name] for name in _SIONNA_DISTRIBUTIONS if name in versions), None)
    found = getattr(sys.modules.get("sionna"), "__version__", installed)
    if found is None or not found.startswith("1."):
        raise ImportError(
            f"sionna-rsscma needs Sionna 1.x, on TensorFlow, but found {f'Sionna {found}' if found else 'none'}. "
            'Sionna 0.x has no sionna.phy, and 2.x runs on PyTorch. Run: pip install "sionna>=1.2,<2"'
        )

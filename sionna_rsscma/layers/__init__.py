"""The link as Keras layers. This folder imports `system` and `kernels`, and never the analysis.

TensorFlow is imported with the first layer that is used. Registering a plugin does without it.
"""

import sys

import lazy_loader

from .._support.environment import after_import, require_sionna_1

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__ and not name.startswith("register_"):
        require_sionna_1()
    return globals().setdefault(name, _load(name))


def _register_with_keras() -> None:
    """Give Keras a placeholder for each class, so that ``load_model`` finds one that nothing has imported yet."""

    def placeholder(name: str) -> type:
        def from_config(config: dict[str, object]) -> object:
            return getattr(sys.modules[__name__], name).from_config(config)

        return type(name, (), {"from_config": staticmethod(from_config)})

    known = sys.modules["keras"].utils.get_custom_objects()
    for name in __all__:
        if name[0].isupper():
            known.setdefault(f"sionna_rsscma>{name}", placeholder(name))


after_import("keras", _register_with_keras)

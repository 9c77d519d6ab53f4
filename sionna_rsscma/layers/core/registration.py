"""Lets ``keras.saving.load_model`` find our classes before anything has imported them."""

import sys
from collections.abc import Callable
from typing import Any

from ..._support.lazy import after_import

KERAS_PACKAGE = "sionna_rsscma"


def register_with_keras(names: list[str], load: Callable[[str], Any]) -> None:
    """Once Keras is imported, register a placeholder for each class. Importing the real class replaces it."""

    def placeholder(name: str) -> type:
        return type(name, (), {"from_config": staticmethod(lambda config: load(name).from_config(config))})

    def register() -> None:
        known = sys.modules["keras"].utils.get_custom_objects()
        for name in names:
            known.setdefault(f"{KERAS_PACKAGE}>{name}", placeholder(name))

    after_import("keras", register)

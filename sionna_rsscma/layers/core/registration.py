"""Lets ``keras.saving.load_model`` find our classes before anything has imported them."""

import sys
from collections.abc import Callable
from typing import Any

from ..._support.lazy import after_import

KERAS_PACKAGE = "sionna_rsscma"


def register_with_keras(names: list[str], load: Callable[[str], Any]) -> None:
    """Whenever Keras is imported, give it a stand-in for each class. The real one replaces it on its own import."""

    def stand_in(name: str) -> type:
        return type(name, (), {"from_config": staticmethod(lambda config: load(name).from_config(config))})

    def register() -> None:
        known = sys.modules["keras"].utils.get_custom_objects()
        for name in names:
            known.setdefault(f"{KERAS_PACKAGE}>{name}", stand_in(name))

    after_import("keras", register)

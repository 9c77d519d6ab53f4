"""Wraps a user's code, and checks that it gives what the link expects."""

from collections.abc import Callable

import keras
import tensorflow as tf

from ..._support.plugins import Plugin, PluginError
from ...system.code import BlockCodes
from ...system.settings import CodeSettings
from ..core.compiling import with_autograph
from ..core.plugin import build_repeatably, checked_output
from ..frame import Frame
from .blocks import BlockCode, Decoding, TensorFunction
from .frame_code import FrameEncoder


class PluginBlock(BlockCode):
    """The two or three functions that a plugin's factory returns for one size."""

    def __init__(self, plugin: Plugin, settings: CodeSettings, k: int, n: int, precision: str) -> None:
        super().__init__(k, n)
        self._plugin = plugin
        made: object = build_repeatably(plugin, (k, n), settings.plugin_keys, precision=precision)
        self.functions: list[Callable] = list(made) if isinstance(made, tuple | list) else []
        if len(self.functions) not in (2, 3) or not all(map(callable, self.functions)):
            raise PluginError(f"The factory of the {plugin} must return (encoder, decoder); got {made!r}.")
        self.gives_posteriors = len(self.functions) == 3

    def _checked(self, function: Callable, outputs: str, length: int, values: tf.Tensor) -> tf.Tensor:
        with self._plugin.wrap_errors(f"to give its {outputs}, at k = {self.k} and n = {self.n}"):
            result = with_autograph(function, values)
        axes = {"blocks": values.shape[0], outputs: length}
        return checked_output(self._plugin, outputs, result, axes, values.dtype)

    def encode(self, bits: tf.Tensor) -> tf.Tensor:
        return self._checked(self.functions[0], "coded bits", self.n, bits)

    def decoder(self, how: Decoding) -> TensorFunction:
        if how.return_infobits:
            return lambda llr: tf.cast(self._checked(self.functions[1], "decoded bits", self.k, llr) > 0, llr.dtype)
        return lambda llr: self._checked(self.functions[2], "posterior LLRs", self.n, llr)


class PluginEncoder(FrameEncoder):
    """Encodes each message of a frame with a user's code. The weights of a learnt code are the model's."""

    def __init__(self, plugin: Plugin, settings: CodeSettings, frame: Frame, precision: str) -> None:
        super().__init__({"frame": frame}, precision)
        functions: list[Callable] = []

        def make(k: int, n: int) -> BlockCode:
            block = PluginBlock(plugin, settings, k, n, precision)
            functions.extend(block.functions)
            return block

        self._build(BlockCodes(settings.coderate, settings.crc), make)
        self._learnt = [function for function in functions if isinstance(function, keras.Layer)]

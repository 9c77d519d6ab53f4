"""The built-in receivers: `RSSCMADetector` with each way to cancel the common stream."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..cancellation import CANCELLATIONS, Cancellation
from ..keys import FrontEndKeys
from .receiver import RECEIVERS, DetectorLayer, MakeDecoder, Receiver

if TYPE_CHECKING:
    from ....system.frame import FrameLayout
    from ...encoder import RSSCMAEncoder
    from ..algorithms import Detector


class BuiltInReceiver(Receiver, FrontEndKeys):
    """Builds an `RSSCMADetector` with one `Cancellation`."""

    uses_detector = True

    def __init__(self, name: str, cancellation: type[Cancellation]) -> None:
        super().__init__(name)
        self.cancellation = cancellation

    @property
    def description(self) -> str:
        return str(self.cancellation.__doc__).splitlines()[0]

    @property
    def uses_cfo(self) -> bool:
        return self.ici_aware or self.cancels_ici

    @property
    def cancels_ici(self) -> bool:
        return self.leakage_iter > 0

    @property
    def requested_backend(self) -> str | None:
        return self.backend

    def check(self, frame: FrameLayout, detector: Detector) -> None:
        detector.check(frame.codebook, self._detects_common(frame))

    def warning(self, frame: FrameLayout, detector: Detector, num_antennas: int) -> str | None:
        if not frame.num_private_blocks:
            return None
        return detector.warning(frame.codebook, self._detects_common(frame), num_antennas)

    def _detects_common(self, frame: FrameLayout) -> bool:
        return self.cancellation.detects_common and frame.num_joint_blocks > 0

    def build(self, encoder: RSSCMAEncoder, detector: Detector, make_common_decoder: MakeDecoder) -> DetectorLayer:
        from ...core.devices import fastest_backend
        from ..detector import RSSCMADetector

        common_decoder = None
        if make_common_decoder is not None and self.cancellation.takes_common_decoder:
            common_decoder = make_common_decoder()
        backend = self.backend and fastest_backend(self.backend)
        if self.backend == "auto" and not detector.gains_from_kernel(encoder.frame.codebook):
            backend = "tensorflow"
        return RSSCMADetector(
            encoder,
            self.name,
            all_receivers=True,
            detector=detector,
            ici_aware=self.ici_aware,
            leakage_iter=self.leakage_iter,
            common_decoder=common_decoder,
            backend=backend,
            precision=encoder.precision,
            **{key.name: value for key, value in detector.chosen.items()},
        )


for name, cancellation in CANCELLATIONS.items():
    RECEIVERS.add(BuiltInReceiver(name, cancellation))

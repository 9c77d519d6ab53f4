"""Fading, oscillators, and the channel kinds that a name chooses. Of the other layers, it imports only `core`."""

from ..._support.lazy import lazy_names

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "CFOOFDMChannel": ".frequency_domain",
        "IndependentReceivers": ".copies",
        **dict.fromkeys(("ExponentialRayleigh", "NoFading"), ".fading"),
    },
)

"""Fading, oscillators, and the channel kinds that a name chooses. Of the other layers, it imports only `core`."""

"""The whole link, as a chain of its parts. It imports all the other layers, and none of them imports it."""

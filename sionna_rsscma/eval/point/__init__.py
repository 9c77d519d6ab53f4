"""One point of a run: its keys, and what follows from them. It imports nothing else of `eval`."""

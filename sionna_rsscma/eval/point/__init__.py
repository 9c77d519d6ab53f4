"""One point of a run: its keys, what follows from them, and what they must satisfy. It imports nothing of `eval`."""

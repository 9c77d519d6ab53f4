"""Trains a codebook for a config's link.

`design` checks the `requirements`, runs the `search`, and ends with the `comparison`. Only the search, with its
`candidate` and its `trainer`, needs TensorFlow.
"""

"""Exact detection by eliminating one symbol at a time, in TensorFlow and as a CPU kernel.

It takes its tables of likelihoods from the MPA. Configs are checked against `order`, so this file imports nothing.
"""

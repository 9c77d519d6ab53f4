"""Argument checks, config keys, plugins, safe files, cores and versions: nothing about radio.

It imports nothing else of the package.
"""

"""Helpers that know nothing about radio: argument checks, config keys, plugins, safe files, cores and versions.

This folder imports nothing else of the package.
"""

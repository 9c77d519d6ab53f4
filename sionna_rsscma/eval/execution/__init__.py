"""Runs tasks, in this process or on Dask.

It knows no method, point or layer, and imports only `errors` and `_support`.
"""

"""Runs tasks on Dask. Only this folder imports Dask, which is an optional dependency.

`executor` and `health` run in the user's process, `worker` in each worker, and `local` starts the cluster of
``--workers``.
"""

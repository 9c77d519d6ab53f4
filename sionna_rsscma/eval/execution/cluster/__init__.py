"""Runs tasks on Dask: the executor, the check of the cluster's health, and the workers' side.

Only this folder imports Dask.
"""

from .executor import open_cluster

__all__ = ["open_cluster"]

"""Tasks on Dask, which only this folder imports: the executor, the cluster's health, and the workers' side."""

from .executor import open_cluster

__all__ = ["open_cluster"]

"""Flying runs on Dask: the cluster, its workers, and what they send back."""

"""Where tasks run. Dask is imported only once a cluster is needed."""

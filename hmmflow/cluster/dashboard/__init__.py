"""hmmflow's page on the Dask dashboard, and the way to reach it."""

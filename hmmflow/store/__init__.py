"""Everything that is kept: samples, runs and input files in one Zarr store."""

"""Tall systems, solved on the row blocks of a Dask array. Workers send back only sums."""

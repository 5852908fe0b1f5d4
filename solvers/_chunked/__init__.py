"""Tall systems on the row blocks of a Dask array. Only sums over those blocks travel."""

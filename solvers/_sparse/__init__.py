"""Orderings, factors and products of sparse matrices, which keep to a time and a memory limit."""

"""A results folder as a whole experiment: what is saved beside the store, and reading it back."""

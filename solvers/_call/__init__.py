"""One call of `solve`: its arguments checked, and a run for each right-hand side."""

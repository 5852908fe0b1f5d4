"""One call of `solve`: its arguments are checked, and `steps` takes it from there to the result."""

"""The handling of a call to `solve`: `arguments` checks it, and `steps` makes the result."""

"""Step 2 of a solve: the attempts to make, in order, as data. `policy` decides them."""

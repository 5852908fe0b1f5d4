"""One run of a method: its steps in batches, its stopping criteria and its trace."""

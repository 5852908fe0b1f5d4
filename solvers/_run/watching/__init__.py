"""What is recorded or shown of a run: its trace, its time and its progress."""

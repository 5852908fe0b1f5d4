"""An attempt by an iterative method: its batches of steps, and when it is checked or paused."""

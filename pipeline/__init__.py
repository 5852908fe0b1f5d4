"""Sweeps from configuration to report. Start with `python -m pipeline --help`."""

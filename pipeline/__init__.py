"""Sweeps from configuration to report. Start with `sketchsolve --help`."""

from pipeline._siblings import prefer_siblings as _prefer_siblings

_prefer_siblings()

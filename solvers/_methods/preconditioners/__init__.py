"""Every G that has a name."""

"""Every method by name, and the options and systems that each one takes."""

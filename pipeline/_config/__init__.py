"""From the command line and YAML files to one typed, checked `Config`."""

"""From a configuration to its runs, each with an identity that does not depend on the others."""

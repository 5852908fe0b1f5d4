"""The methods that sample sketches, all of which run in the one compiled loop."""

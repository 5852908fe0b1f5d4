"""What the store says, as numbers: settings, ratios, rankings and verdicts."""

"""The methods that need only products with A: steepest descent and the Krylov methods."""

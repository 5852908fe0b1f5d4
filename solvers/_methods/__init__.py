"""The methods: recipes that prepare data for the shared kernels."""

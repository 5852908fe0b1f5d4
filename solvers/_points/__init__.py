"""A kernel matrix from its points: the public `kernel`, its `tiles`, and the `products` by them."""

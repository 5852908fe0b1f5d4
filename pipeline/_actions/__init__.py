"""What `action=` chooses between. Each returns the exit status."""

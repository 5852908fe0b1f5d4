"""The actions that `action=` chooses between. Each returns the exit status."""

"""What method="auto" tries, and when."""

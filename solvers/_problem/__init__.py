"""What a call asks for, checked: A, b, G and the settings."""

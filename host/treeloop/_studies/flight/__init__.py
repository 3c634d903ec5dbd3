"""What a standalone controller's flight recorder holds."""

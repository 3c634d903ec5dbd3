"""What the commands do with many runs or with the theory."""

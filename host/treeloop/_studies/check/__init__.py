"""What the theory guarantees for a scenario."""

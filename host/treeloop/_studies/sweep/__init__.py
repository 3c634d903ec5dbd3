"""Monte Carlo over a grid of scenario keys."""

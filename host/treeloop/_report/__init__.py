"""Summaries, logs and pictures of runs."""

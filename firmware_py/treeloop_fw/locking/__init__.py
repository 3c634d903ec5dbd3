"""Giving up the lock, and regaining it from snapshots."""

"""From samples to bins, from bins to an estimate, and from that to an input."""

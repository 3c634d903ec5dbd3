"""The plant, the channel and the loop that joins them to a target."""

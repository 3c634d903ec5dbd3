"""What a standalone loop adds on the link: packets, streams, keys and clock recovery."""

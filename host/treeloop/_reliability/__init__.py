"""How likely a decoding delay is, and codes that make it unlikely."""

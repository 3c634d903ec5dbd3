"""The causal code: messages, the encoder and the erasure decoder."""

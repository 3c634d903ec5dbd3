"""The anytime code beside tuned rivals, on the same bits, noise and losses."""

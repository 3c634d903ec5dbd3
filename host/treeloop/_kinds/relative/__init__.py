"""The paper's samples, which are read against a prediction, with a tree code."""

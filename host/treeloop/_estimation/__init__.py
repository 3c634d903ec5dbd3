"""The floating-point mathematics of the estimators: gains, and bounds on what they can meet."""

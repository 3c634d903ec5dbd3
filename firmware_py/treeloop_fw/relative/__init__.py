"""The paper's samples, which are read against a prediction. relative_step.py has the stages."""

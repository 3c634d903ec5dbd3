"""Samples that stand alone. absolute_step.py has the stages of a step."""

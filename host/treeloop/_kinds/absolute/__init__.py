"""Samples that stand alone, with any code of the family."""

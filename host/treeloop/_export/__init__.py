"""A loop as two files of C99."""

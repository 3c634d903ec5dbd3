"""The map of an arena, the one array of words that is a node's whole memory.

    variables (state) | settings (config) | tables | buffers

Nothing changes settings and tables on a board, so the lowering may fold them into the code.
"""

"""What both kinds of sample use: fixed point, the model, the feedback law and the lock."""

"""What a plugin author reads: the task and its steps, the kinds of sketch, and the problem."""

"""The stopping rules, one to a file. They use only what a plugin can."""

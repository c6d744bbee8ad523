"""The objectives, one to a file. They use only what a plugin can."""

"""The methods, one file to a method or a family. They use only what a plugin can."""

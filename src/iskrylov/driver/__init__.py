"""Runs any solver on any problem under any stopping rule. It knows no method by name."""

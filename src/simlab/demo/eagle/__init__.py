"""The layout of EAGLE."""

"""The Illustris web API over any run."""

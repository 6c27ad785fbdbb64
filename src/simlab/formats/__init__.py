"""The contracts that a format fulfils, and a folder for each simulation code."""

"""The layouts of TNG and of the original Illustris, which were both run with Arepo."""

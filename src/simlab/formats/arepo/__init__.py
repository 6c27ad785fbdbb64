"""Illustris, IllustrisTNG and other runs of Arepo, in either layout or a mixture of the two."""

"""Notebooks beside the Illustris, IllustrisTNG and EAGLE simulations."""

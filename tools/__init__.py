"""Programs for contributors: the installer, generators of pages and figures, and test environments."""

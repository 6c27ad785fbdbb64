"""Where each suite keeps its files, and how its objects map to rows."""

"""EAGLE: particles sorted by place, and tied to the catalogs by the group numbers that they carry."""

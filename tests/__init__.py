"""A package, so that the stray `tests` that one of yt's dependencies installs does not hide this one."""

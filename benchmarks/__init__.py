"""What `make bench` runs. docs/performance.md has the results and the method.

The speed targets are in these modules. They are printed below each table, and are left out of the manual.
"""

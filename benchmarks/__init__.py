"""What `make bench` runs. docs/performance.md has the results and the method."""

"""Writers of the synthetic runs that the benchmarks read."""

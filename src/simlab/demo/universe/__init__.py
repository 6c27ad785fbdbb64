"""The synthetic universe, in no suite's layout. Units are ckpc/h, 1e10 Msun/h, peculiar km/s and Gyr."""

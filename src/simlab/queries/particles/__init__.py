"""Selections of particles, their derived fields and their frames."""

# These register the built-in fields. They must do so before a user can, or they would replace the user's fields.
import simlab.queries.particles.observables
import simlab.queries.particles.physical_fields  # noqa: F401

"""The ways of reading progress and remaining life from a run's averages. Each is best on some fleets."""

"""The alarm `anomaly` on machines, trained with no failure."""

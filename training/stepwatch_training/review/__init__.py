"""Ranks the runs of a robot's data set, and says why the worst stand out."""

"""Recorded runs through a Monitor, and the files that result."""

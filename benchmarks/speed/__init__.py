"""Measures the agent beside its peers. docs/speed.md gives the method and the figures."""

"""Remaining life, on measured machines and on simulated engines."""

"""Learns a model from recordings. Its interface is the command line; the modules are internal."""

"""Turns trained torch modules into the checked, compact files of a model folder."""

"""A model folder: its manifest and its graphs."""

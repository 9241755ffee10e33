"""The wear kind: remaining life of a machine that ages."""

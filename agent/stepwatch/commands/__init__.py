"""One module for each command that a device can run."""

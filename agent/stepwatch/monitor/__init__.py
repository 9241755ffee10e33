"""From samples to readings and events, with no I/O."""

"""The live agent: messages in, readings and events out, and what it remembers in between."""

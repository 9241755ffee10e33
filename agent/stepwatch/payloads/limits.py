"""What one message may hold, and what one unit may cost."""

MAX_MESSAGE_BYTES = 1 << 20
MAX_DEPTH = 16  # objects and arrays inside one another
MAX_SAMPLES = 5000  # in a message; Telegraf sends 1,000 at a time
MAX_FIELDS = 2048  # in a sample, in a Sparkplug birth, and in a recording
MAX_VALUES = 250_000  # in a message, over all its samples
MAX_METRICS = 20_000  # in a Sparkplug message, with the members of its templates
MAX_NAME_CHARS = 256  # of a unit, or of the path to a field
MAX_WAITING = 64  # samples that a unit holds while it waits for a gap to fill

"""A maintenance log: its entries, what they mean, and the runs into which they cut a history."""

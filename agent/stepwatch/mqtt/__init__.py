"""Everything that speaks MQTT: the broker's address, topics, and the one link that all commands use."""

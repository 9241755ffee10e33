"""The one meaning of a name, a number, a time and a duration."""

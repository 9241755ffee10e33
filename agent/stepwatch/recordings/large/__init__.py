"""Large tables through pyarrow, a piece at a time. What is not regular is left to the ordinary reader.

The result is a `Table` whose columns take a few bytes a row. All that follows is the same for both readers.
"""

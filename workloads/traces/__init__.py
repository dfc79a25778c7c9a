"""One reader for each format, and the parts that they share. `formats` has the table."""

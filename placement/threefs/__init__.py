"""Export a placement as a chain table for the 3FS file system.

To follow the flow, start with `export.export_3fs`. `order` decides the order of the table's chains.
"""

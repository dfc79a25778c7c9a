"""The risk of data loss."""

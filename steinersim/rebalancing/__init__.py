"""From options to a plan of moves."""

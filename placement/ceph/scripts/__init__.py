"""Shell scripts that apply a plan."""

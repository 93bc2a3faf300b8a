"""What the user states, and its review."""

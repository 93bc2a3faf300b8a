"""Follow a body with history through time."""

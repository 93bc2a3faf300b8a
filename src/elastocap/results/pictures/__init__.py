"""Pictures of the body: a view, a section, and a close-up of a small feature."""

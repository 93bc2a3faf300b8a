"""Users' mesh files, with one module per format."""

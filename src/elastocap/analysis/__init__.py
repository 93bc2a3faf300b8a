"""One solve: its stages, their checking, the driver and the recorder."""

"""This package finds the regions on which terms act, and their geometry."""

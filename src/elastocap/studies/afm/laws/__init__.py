"""The force that a tip needs to indent a sample, by its depth and by its history."""

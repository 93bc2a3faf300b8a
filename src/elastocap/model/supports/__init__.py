"""The supports, one to a module, and the check that they agree."""

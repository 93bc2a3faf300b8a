"""This package gives the force with which a tip indents a sample, by depth and by history."""

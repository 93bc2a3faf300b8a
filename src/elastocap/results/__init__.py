"""This package writes and reads the output folder: XDMF, summary, checkpoint and plots."""

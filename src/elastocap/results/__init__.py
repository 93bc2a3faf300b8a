"""The output folder: XDMF, summary, checkpoint and plots."""

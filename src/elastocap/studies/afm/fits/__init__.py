"""Fits of the laws to the parts of a force curve, and the pooling of many such fits."""

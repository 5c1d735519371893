"""Measurements of roistream beside its peers."""

"""Fits, estimates and figures."""

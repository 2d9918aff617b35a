"""Filters and control blocks, each written once as equations between signals."""

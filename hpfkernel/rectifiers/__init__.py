"""Diode bridges: their periodic state in time, their spectra, and their small-signal response."""

"""Declaring a device by its equations, and compiling them to harmonics."""

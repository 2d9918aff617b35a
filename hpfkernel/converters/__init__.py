"""Converters: declared from blocks, and in closed form where phases and axes are equal."""

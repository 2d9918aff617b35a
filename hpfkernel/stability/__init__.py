"""Small-signal modes on any grid, from a sparse Hill pencil."""

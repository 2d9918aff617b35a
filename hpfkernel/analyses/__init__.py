"""What is found from a solution: sensitivities, transfer matrices, and its check in time."""

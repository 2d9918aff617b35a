"""The linear part of a case: assembled, grounded, factored, and reduced to its ports."""

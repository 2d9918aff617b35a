"""What the descriptions of all elements are made of: fields, conductors and base classes."""

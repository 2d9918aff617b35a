"""One file for each kind of element: its keys, and its equations as stamps."""

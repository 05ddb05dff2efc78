"""One module for each outside library's objects. None of them imports its library."""

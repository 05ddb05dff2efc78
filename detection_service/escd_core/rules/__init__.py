"""A file for each rule that turns rounds into evidence."""

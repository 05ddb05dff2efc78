"""An error-correcting code: which of its parts explains a change in its detection events."""

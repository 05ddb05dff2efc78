"""From what users write to checked Hermitian operators."""

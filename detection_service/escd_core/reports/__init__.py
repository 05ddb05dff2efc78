"""What users are told, and its words. Clients import this, so it loads no kernels."""

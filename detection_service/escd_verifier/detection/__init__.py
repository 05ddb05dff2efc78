"""E-detectors: from estimates to evidence, alarms and what to suspect."""

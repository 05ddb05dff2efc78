"""Expected delays, and warnings about monitors that would disappoint."""

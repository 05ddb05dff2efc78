"""Sequential changepoint detection on classical shadows."""

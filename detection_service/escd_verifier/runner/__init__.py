"""Running monitors on live streams: subscriptions, checkpoints and stalls."""

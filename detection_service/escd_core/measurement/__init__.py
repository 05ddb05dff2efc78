"""What a round measures, under the local and joint ensembles, and within which bounds."""

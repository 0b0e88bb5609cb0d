"""Edge scorers: models, training and the shipped weights."""

"""The small owners of what one viewer shows. Only its owner changes a piece of state."""

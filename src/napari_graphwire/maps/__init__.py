"""Maps from posed particles: back-projection, half maps, masks and the FSC."""

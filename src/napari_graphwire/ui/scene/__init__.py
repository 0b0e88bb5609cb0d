"""What the viewer shows: layers, camera, legend and the mouse."""

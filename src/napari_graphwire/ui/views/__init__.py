"""What the canvas can show. Each view is one class; `base.View` has the interface."""

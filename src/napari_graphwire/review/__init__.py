"""The inspector's logic, without any widget."""

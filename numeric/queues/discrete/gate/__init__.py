"""GatedQueue."""

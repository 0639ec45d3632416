"""What would mend a refuted formula."""

"""The time of a customer under processor sharing, or under random order of service."""

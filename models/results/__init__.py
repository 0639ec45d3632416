"""The shape of what the verbs return, and how it is shown."""

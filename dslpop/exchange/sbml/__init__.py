"""The Systems Biology Markup Language."""

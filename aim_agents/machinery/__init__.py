"""What keeps the Mesa model exact and copyable, so that `model.py` holds only the physics."""

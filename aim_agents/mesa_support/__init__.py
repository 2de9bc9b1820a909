"""What the Mesa model needs besides its algorithm, which is all in `agents.py` and `model.py`."""

"""Management strategy evaluation: stocks, their sampling and their management in a closed loop."""

"""The stock model, from its biology to its advice, and the simpler models beside it."""

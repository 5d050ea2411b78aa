"""Small SS3 folders with made-up data, and the figures that SS3 gives for them."""

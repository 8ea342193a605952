"""The pilots as a linear operator, and the tables that are made of them."""

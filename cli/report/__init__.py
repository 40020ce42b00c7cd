"""`qnet report`: one page that holds the whole analysis."""

"""The true costs of a case, from its description alone. Nothing here imports the product."""

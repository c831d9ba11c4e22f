"""Small studies with known coupling, and what the product reports of them."""

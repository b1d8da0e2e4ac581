"""Users' tables, turned into validated arrays."""

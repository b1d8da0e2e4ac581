"""Tables of products with market shares, and of the consumers in each market."""

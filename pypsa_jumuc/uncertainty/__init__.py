"""The uncertainty set, and how it is fitted to past forecast errors."""

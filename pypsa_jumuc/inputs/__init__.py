"""What the user gives us: attributes, options and request tables, read and checked."""

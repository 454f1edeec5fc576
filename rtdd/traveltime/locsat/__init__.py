"""LOCSAT's travel-time tables, as SeisComP has them. `model` reads them, and `distance_table` interpolates one."""

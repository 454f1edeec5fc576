"""A SeisComP database, on SQLite, MySQL, MariaDB or PostgreSQL."""

"""The store's tables, as Alembic's steps. `Store` applies them when it opens; the steps are in `versions`."""

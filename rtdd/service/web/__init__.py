"""The service over HTTP. Start at `routes`; `pages` makes the HTML, and `fdsnws_event` answers catalog queries."""

"""The real-time service: feeds, a store, a worker, deliveries and the web site."""

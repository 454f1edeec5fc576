"""Travel times and their derivatives: one interface, and a module for each kind of model."""

"""Files of velocity models. `layers` reads rtdd's own table of layers, and checks the layers of other formats too."""

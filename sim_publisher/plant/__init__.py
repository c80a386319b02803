"""The circuit and controller equations. They share nothing with the observers, so an error cannot cancel."""

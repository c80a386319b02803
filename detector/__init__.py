"""The bank file, the observer engine and the daemon around it."""

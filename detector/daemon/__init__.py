"""The live path: bytes from the broker, through the engine, to the journal, the broker and HTTP."""

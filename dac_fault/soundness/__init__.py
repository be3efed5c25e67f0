"""`check`: whether a scenario's design is sound, and with what margins."""

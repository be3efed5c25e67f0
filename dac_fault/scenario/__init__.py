"""Reading scenarios and the files that they name. All input is checked and normalised here."""

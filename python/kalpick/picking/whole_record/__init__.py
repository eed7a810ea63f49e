"""The methods that need a whole record. Each derives what it is not told from the record itself."""

"""The sought sources: their spaces, their pyadjoint types, and their penalties."""

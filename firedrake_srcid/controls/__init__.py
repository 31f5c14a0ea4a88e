"""The sought sources: their function spaces, their pyadjoint types, their penalties, and their terms in an equation."""

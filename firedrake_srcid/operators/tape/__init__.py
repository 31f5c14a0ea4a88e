"""The blocks by which the forward model goes on pyadjoint's tape."""

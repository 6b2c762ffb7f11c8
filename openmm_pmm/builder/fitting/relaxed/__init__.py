"""A surface on which a molecule relaxes: a force field, plus each state's gap in internal coordinates."""

"""The names of a Home Assistant's entities, areas and floors, for the lists of its templates."""

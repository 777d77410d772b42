"""New studies: blank, or from the export of a tracking network."""

"""`checkpoint=PATH`: a solve's state on disk, from which a later solve goes on."""

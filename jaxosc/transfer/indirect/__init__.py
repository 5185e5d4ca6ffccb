"""The indirect stage: shooting on Pontryagin's conditions."""

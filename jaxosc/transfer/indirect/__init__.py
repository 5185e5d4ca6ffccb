"""The indirect stage: single shooting on the conditions of Pontryagin's principle."""

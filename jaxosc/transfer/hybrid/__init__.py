"""The method "few": the direct stage, then indirect shooting from its adjoint."""

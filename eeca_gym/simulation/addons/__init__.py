"""Add-ons: small models that stack on any scenario, with hooks in the step and state of their own."""

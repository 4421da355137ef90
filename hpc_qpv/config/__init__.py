"""From YAML to validated, frozen settings."""

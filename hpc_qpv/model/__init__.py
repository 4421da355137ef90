"""From a formula to a program with exact derivatives."""

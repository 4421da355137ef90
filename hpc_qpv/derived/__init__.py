"""Series that follow from measured ones: formulas, reweighting and the GEVP."""

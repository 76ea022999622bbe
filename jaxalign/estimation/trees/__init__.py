"""Fitting a model to families on trees, exactly or summed over their histories."""

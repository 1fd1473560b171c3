"""Which parts suit which question. Only here is it asked what kind of model or data this is."""

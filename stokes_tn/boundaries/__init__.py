"""Which condition holds where, its values, and whether the flow is then well posed."""

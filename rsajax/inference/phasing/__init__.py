"""Which potential explains the phasing behind a barrier? See docs/reference/profiles.md."""

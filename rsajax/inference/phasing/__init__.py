"""Which potential explains the phasing behind a barrier? docs/phasing.md is the manual."""

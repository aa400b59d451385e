"""The stages of a campaign. Each finishes what the campaign folder lacks, and no more."""

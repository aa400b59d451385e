"""The policies' names. They stand apart so that reading a campaign file does not import the compiled simulator."""

EVEN, STATIC_DNA, DVFS_DNA, PRICED_DNA = POLICIES = ("even", "static-dna", "dvfs-dna", "priced-dna")
PAPER_POLICIES = (EVEN, STATIC_DNA, DVFS_DNA)

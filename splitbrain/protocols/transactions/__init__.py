"""What the transactional protocols share: steps, subactions, and what a step does."""

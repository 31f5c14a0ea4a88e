"""Before an experiment: where sensors tell the most about the sought histories."""

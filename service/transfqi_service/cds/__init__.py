"""CDS Hooks 2.0: published models answer a health record system's `patient-view` hook."""
